//! What threads hand to each other, on which a false finding would show.

use std::hint::black_box;
use std::sync::{Mutex, OnceLock, RwLock};

use fastrand::Rng;

/// Each of its owners writes it, so each must be seen to follow the last.
#[derive(Default)]
pub struct Parcel {
    contents: Box<Contents>,
    /// These move with it, and those in its box stay where they are.
    locks: Locks,
}

#[derive(Default)]
struct Contents {
    parts: [u32; 3],
    text: Vec<u8>,
    locks: Locks,
}

type Locks = (Mutex<()>, parking_lot::Mutex<()>, RwLock<()>, OnceLock<()>);

impl Parcel {
    pub fn write(&mut self, part: usize) {
        black_box(&mut self.contents).parts[part % 3] += 1;
    }

    pub fn read(&self, part: usize) {
        black_box(self.contents.parts[part % 3]);
    }

    /// The text spans several of the shadow's pages, which are kept in another way for each kind of access.
    pub fn write_text(&mut self, dice: &mut Rng) {
        let text = black_box(&mut self.contents.text);
        let start = dice.usize(..=text.len());
        match dice.u8(..5) {
            0 => text[start..].fill(1),
            1 => text.iter_mut().for_each(|byte| *byte = black_box(2)),
            2 => text.iter_mut().skip(start).step_by(77).for_each(|byte| *byte = 3),
            3 => text.copy_within(start.., 0),
            _ => text.resize(dice.usize(..5000), 0),
        }
    }

    pub fn read_text(&self, dice: &mut Rng) {
        let (text, look) = (black_box(&self.contents.text), |byte: &u8| _ = black_box(*byte));
        let start = dice.usize(..=text.len());
        match dice.u8(..4) {
            0 => text.iter().for_each(look),
            1 => text[..start].iter().rev().take(99).for_each(look),
            2 => text[start..].iter().step_by(77).for_each(look),
            _ => _ = black_box(text[start..].to_vec()),
        }
    }

    /// Takes its locks in ways that would deadlock with each other, if it could have two owners at once.
    pub fn cross(&mut self, dice: &mut Rng) {
        let locks = black_box(if dice.bool() { &mut self.contents.locks } else { &mut self.locks });
        let (a, b, shared, once) = &*locks;
        match dice.u8(..7) {
            0 => drop((a.lock(), b.lock())),
            1 => drop((b.lock(), a.lock())),
            2 => drop((shared.read(), shared.read())),
            3 => drop(shared.write()),
            4 => _ = once.get_or_init(|| drop(a.lock())),
            5 => drop((a.lock(), once.get_or_init(|| ()))),
            _ => _ = locks.3.take(),
        }
    }
}

impl Clone for Parcel {
    fn clone(&self) -> Self {
        let contents =
            Contents { parts: self.contents.parts, text: self.contents.text.clone(), locks: Locks::default() };
        Self { contents: Box::new(contents), locks: Locks::default() }
    }
}

/// What a lock guards. With several places, two sections may have nothing in common, and can then be reordered.
pub type Shelf = [Parcel; 3];
