//! What a seed decides about a whole program.
//!
//! Most hand-offs hide every other, so each program does only a few kinds of thing, and some of them seldom.

use std::sync::Arc;

use fastrand::Rng;

use crate::stations::{self, Maker, Station};

/// How often something is done, out of 256 times that it could be.
#[derive(Clone, Copy)]
pub struct Odds(u8);

impl Odds {
    fn new(dice: &mut Rng) -> Self {
        Self([0, 8, 48, 160][dice.usize(..4)])
    }

    pub fn hit(self, dice: &mut Rng) -> bool {
        dice.u8(..) < self.0
    }
}

pub struct Plan {
    pub stations: Vec<Station>,
    pub threads: usize,
    pub visits: usize,
    /// A bit for each of a station's ways, which is set if the program uses that one.
    pub ways: u32,
    /// Of a section that leaves its data alone.
    pub skip: Odds,
    /// Of a section whose data or guard goes to another thread.
    pub lend: Odds,
    /// Of a section that takes a parcel's own locks, in place of changing it.
    pub cross: Odds,
    /// Of one that uses a parcel's text.
    pub text: Odds,
    pub nest: Odds,
    pub linger: Odds,
}

impl Plan {
    pub fn new(dice: &mut Rng, makers: &[Maker]) -> Arc<Self> {
        let kinds = [(); 3].map(|()| makers[dice.usize(..makers.len())]);
        let stations =
            (0..dice.usize(1..=5)).map(|_| match (kinds[dice.usize(..3).min(dice.usize(..3))], dice.u8(..8)) {
                (make, 0) => stations::renewed(make),
                (make, _) => make(),
            });
        Arc::new(Self {
            stations: stations.collect(),
            threads: [2, 3, 3, 4, 6, 9][dice.usize(..6)],
            visits: 2 << dice.u8(..5),
            ways: (0..dice.u8(1..=3)).fold(u32::MAX, |ways, _| ways & dice.u32(..)),
            skip: Odds::new(dice),
            lend: Odds(if dice.u8(..8) == 0 { 24 } else { 0 }),
            cross: Odds([0, 0, 48, u8::MAX][dice.usize(..4)]),
            text: Odds([0, 0, 48, u8::MAX][dice.usize(..4)]),
            nest: Odds::new(dice),
            linger: Odds::new(dice),
        })
    }
}
