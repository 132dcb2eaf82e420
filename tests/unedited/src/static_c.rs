//! A program that has `mailbox.c` linked into it.

#[macro_use]
mod support;
mod mailbox;

fn main() {
    support::run(&[mailbox::ALL]);
}
