//! A program that has `mailbox.c` as a shared library.

#[macro_use]
mod support;
mod mailbox;

fn main() {
    support::run(&[mailbox::ALL]);
}
