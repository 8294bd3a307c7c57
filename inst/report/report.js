// Sorts and filters the tables of estimates. The page reads in full without this script.
"use strict";

const collator = new Intl.Collator(undefined, { numeric: true, sensitivity: "base" });

// Laying out thousands of rows takes seconds, so they are added as the reader scrolls.
const rowsAtOnce = 500;

function plain(text) {
  return text.normalize("NFD").replace(/[\u0300-\u036f]/g, "").toLowerCase();
}

// Empty cells come last in either direction.
function sortRows(rows, column, isText, direction) {
  const keyed = rows.map((row) => {
    const text = row.cells[column].textContent;
    return { row, empty: text === "", key: isText ? text : Number(text.replace(/[,%]/g, "")) };
  });
  const compare = isText ? collator.compare : (a, b) => a - b;
  keyed.sort((a, b) => a.empty - b.empty || direction * compare(a.key, b.key));
  return keyed.map((entry) => entry.row);
}

function enhance(block) {
  const body = block.querySelector("tbody");
  const headers = Array.from(block.querySelectorAll("th"));
  const search = block.querySelector("input");
  const flag = block.querySelector("select");
  const count = block.querySelector("output");
  const frame = block.querySelector(".table");
  let rows = Array.from(body.rows);
  let kept = rows;
  const words = new Map(rows.map((row) => {
    const cells = Array.from(row.querySelectorAll(".text"), (cell) => cell.textContent);
    return [row, plain(cells.join(" "))];
  }));

  function addRows(number) {
    const start = body.rows.length;
    kept.slice(start, start + number).forEach((row) => body.append(row));
  }

  function show() {
    const wanted = plain(search.value).split(/\s+/);
    kept = rows.filter((row) =>
      (flag.value === "" || row.lastElementChild.textContent === flag.value) &&
      wanted.every((word) => words.get(row).includes(word)));
    body.replaceChildren();
    addRows(rowsAtOnce);
    frame.scrollTop = 0;
    count.value = `${kept.length.toLocaleString("en")} of ${rows.length.toLocaleString("en")} rows`;
  }

  headers.forEach((header, column) => {
    const button = document.createElement("button");
    button.textContent = header.textContent;
    header.replaceChildren(button);
    button.addEventListener("click", () => {
      const descending = header.getAttribute("aria-sort") === "ascending";
      const isText = header.classList.contains("text") || column === headers.length - 1;
      headers.forEach((other) => other.removeAttribute("aria-sort"));
      header.setAttribute("aria-sort", descending ? "descending" : "ascending");
      rows = sortRows(rows, column, isText, descending ? -1 : 1);
      show();
    });
  });
  frame.addEventListener("scroll", () => {
    if (frame.scrollTop + 3 * frame.clientHeight > frame.scrollHeight) addRows(rowsAtOnce);
  });
  window.addEventListener("beforeprint", () => addRows(kept.length));
  search.addEventListener("input", show);
  flag.addEventListener("change", show);
  block.querySelector(".filters").hidden = false;
  show();
}

document.querySelectorAll(".sortable").forEach(enhance);
