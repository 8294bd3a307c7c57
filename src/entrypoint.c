/* R looks for this name; it hands registration to the Rust library. */
void R_init_saefuse_extendr(void *dll);

void R_init_saefuse(void *dll) {
  R_init_saefuse_extendr(dll);
}
