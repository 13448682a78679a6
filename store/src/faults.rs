//! Lets a test stop the store at each step that changes the disk, to copy the folder there or to make the step fail.

use std::cell::RefCell;
use std::io;

type Hook = Box<dyn FnMut() -> io::Result<()>>;

thread_local! {
    static HOOK: RefCell<Option<Hook>> = const { RefCell::new(None) };
}

/// Called before each sync, and so after each change that is meant to last.
pub(crate) fn step() -> io::Result<()> {
    HOOK.with_borrow_mut(|hook| hook.as_mut().map_or(Ok(()), |hook| hook()))
}

/// Runs `work`, and calls `hook` at each step that it takes on this thread.
pub(crate) fn at_each_step<T>(hook: impl FnMut() -> io::Result<()> + 'static, work: impl FnOnce() -> T) -> T {
    HOOK.set(Some(Box::new(hook)));
    let result = work();
    HOOK.set(None);
    result
}
