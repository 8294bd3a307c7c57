//! Runs the engine on its own threads while R's thread watches for Ctrl-C.

use std::ffi::{c_char, c_int, c_void};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::{Duration, Instant};

use saefuse_engine::{Error, Result, Run};

use crate::input::Fields;

const POLL: Duration = Duration::from_millis(50);
/// Work that ends sooner than this shows no progress bar.
const QUIET: Duration = Duration::from_millis(500);
const BAR: usize = 30;

unsafe extern "C" {
    fn R_ToplevelExec(function: extern "C" fn(*mut c_void), data: *mut c_void) -> c_int;
    fn R_CheckUserInterrupt();
    fn REprintf(format: *const c_char, ...);
}

fn interrupt_pending() -> bool {
    extern "C" fn check(_: *mut c_void) {
        // SAFETY: called on R's thread, and a jump out of it ends in `R_ToplevelExec`.
        unsafe { R_CheckUserInterrupt() }
    }
    // SAFETY: called on R's thread, with a function that ignores its argument.
    unsafe { R_ToplevelExec(check, std::ptr::null_mut()) == 0 }
}

fn print(text: &str) {
    // SAFETY: called on R's thread, and the precision keeps R within `text`.
    unsafe { REprintf(c"%.*s".as_ptr(), text.len() as c_int, text.as_ptr()) }
}

/// What the user sees of a panic.
pub fn fault() -> Error {
    Error::Internal("The engine met a case it cannot handle.".to_owned())
}

pub struct Session {
    pub run: Run,
    threads: usize,
    progress: bool,
}

impl Session {
    pub fn new(control: &Fields) -> Result<Self> {
        let count = |name: &str| control.count(name);
        let run =
            Run::new(control.number("seed")? as i64 as u64, count("chains")?, count("iterations")?);
        let run = if control.flag("portable") { run.portable() } else { run };
        Ok(Self { run, threads: count("threads")?, progress: control.flag("progress") })
    }

    /// Does `work` in a pool of its own: rayon's global pool would hang in a forked child.
    pub fn work<T: Send>(&self, work: impl FnOnce(&Run) -> Result<T> + Send) -> Result<T> {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(self.threads).build();
        let pool = pool
            .map_err(|error| Error::Internal(format!("Threads could not be started: {error}.")))?;
        let (sender, receiver) = channel();
        let (start, mut shown) = (Instant::now(), false);
        let result = pool.in_place_scope(|scope| {
            scope.spawn(move |_| drop(sender.send(work(&self.run))));
            loop {
                match receiver.recv_timeout(POLL) {
                    Ok(result) => return result,
                    Err(RecvTimeoutError::Disconnected) => return Err(fault()),
                    Err(RecvTimeoutError::Timeout) if interrupt_pending() => self.run.stop(),
                    Err(RecvTimeoutError::Timeout) if self.progress && start.elapsed() > QUIET => {
                        let share = self.run.progress();
                        print(&format!(
                            "\r[{:<BAR$}] {:3.0}%",
                            "=".repeat((share * BAR as f64) as usize),
                            100.0 * share
                        ));
                        shown = true;
                    }
                    Err(RecvTimeoutError::Timeout) => {}
                }
            }
        });
        if shown {
            print(&format!("\r{}\r", " ".repeat(BAR + 7)));
        }
        self.run.check().and(result)
    }
}
