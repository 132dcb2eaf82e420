//! One thread of a program, and what it does at a station.

use std::ops::DerefMut;
use std::sync::Arc;
use std::time::Duration;
use std::{mem, thread};

use fastrand::Rng;

use crate::goods::{Parcel, Shelf};
use crate::plan::Plan;

const DEEPEST: u8 = 3;

pub struct Visitor {
    plan: Arc<Plan>,
    pub dice: Rng,
    parcel: Parcel,
    place: Place,
}

#[derive(Clone, Copy, Default)]
struct Place {
    depth: u8,
    /// The first station that is later than all that the thread is in.
    first_free: usize,
    may_wait: bool,
}

impl Visitor {
    pub fn new(plan: Arc<Plan>, dice: Rng) -> Self {
        Self { plan, dice, parcel: Parcel::default(), place: Place::default() }
    }

    pub fn roam(mut self) {
        let plan = self.plan.clone();
        for _ in 0..plan.visits {
            self.visit(&plan);
            self.linger();
        }
    }

    fn visit(&mut self, plan: &Plan) {
        let (station, outer) = (self.dice.usize(..plan.stations.len()), self.place);
        let first_free = outer.first_free.max(station + 1);
        self.place = Place { depth: outer.depth + 1, first_free, may_wait: station >= outer.first_free };
        plan.stations[station](self);
        self.place = outer;
        self.parcel.write(self.dice.usize(..));
        if self.plan.text.hit(&mut self.dice) {
            self.parcel.write_text(&mut self.dice);
        }
        if self.plan.cross.hit(&mut self.dice) {
            self.parcel.cross(&mut self.dice);
        }
    }

    /// Picks one of a station's `all` ways. The first `brief` of them never wait without a limit.
    pub fn way(&mut self, brief: u32, all: u32) -> u32 {
        let allowed = if self.place.may_wait { all } else { brief };
        let used = || (0..allowed).filter(|way| self.plan.ways >> way & 1 == 1);
        let count = used().count();
        used().nth(self.dice.usize(..count.max(1))).unwrap_or(self.plan.ways % allowed)
    }

    /// A limit for a wait, which is sometimes reached.
    pub fn patience(&mut self) -> Duration {
        Duration::from_micros(self.dice.u64(..200))
    }

    /// The body of an exclusive section.
    pub fn change(&mut self, shelf: &mut Shelf) {
        if self.plan.lend.hit(&mut self.dice) {
            return self.beside(|helper| helper.change(shelf));
        }
        self.stay();
        if self.plan.cross.hit(&mut self.dice) {
            shelf[0].cross(&mut self.dice);
        } else if self.plan.text.hit(&mut self.dice) {
            if self.dice.u8(..4) == 0 { self.swap(&mut shelf[0]) } else { shelf[0].write_text(&mut self.dice) }
        } else if !self.plan.skip.hit(&mut self.dice) {
            let kept = &mut shelf[self.dice.usize(..3)];
            if self.dice.bool() { self.swap(kept) } else { kept.write(self.dice.usize(..)) }
        }
        self.stay();
    }

    /// The same, with a guard that another thread may drop.
    pub fn change_and_leave(&mut self, mut guard: impl DerefMut<Target = Shelf> + Send) {
        self.change(&mut guard);
        if self.plan.lend.hit(&mut self.dice) {
            self.beside(move |helper| helper.change(&mut guard));
        }
    }

    /// The body of a shared section.
    pub fn look(&mut self, shelf: &Shelf) {
        self.stay();
        if self.plan.text.hit(&mut self.dice) {
            shelf[0].read_text(&mut self.dice);
        } else if !self.plan.skip.hit(&mut self.dice) {
            shelf[self.dice.usize(..3)].read(self.dice.usize(..));
        }
        self.stay();
    }

    pub fn swap(&mut self, other: &mut Parcel) {
        mem::swap(&mut self.parcel, other);
    }

    pub fn give(&mut self) -> Parcel {
        mem::take(&mut self.parcel)
    }

    pub fn take(&mut self, parcel: Option<Parcel>) {
        parcel.into_iter().for_each(|parcel| self.parcel = parcel);
    }

    /// One that can go on from here on another thread, while this one waits for it.
    pub fn helper(&mut self) -> Self {
        Self { plan: self.plan.clone(), dice: self.dice.fork(), parcel: self.give(), place: self.place }
    }

    /// Goes on while a helper works, and then waits for that.
    pub fn beside(&mut self, work: impl FnOnce(&mut Self) + Send) {
        let mut helper = self.helper();
        thread::scope(|scope| {
            scope.spawn(|| work(&mut helper));
            self.stay();
        });
        self.swap(&mut helper.parcel);
    }

    /// Passes some time inside a station, perhaps at another.
    pub fn stay(&mut self) {
        self.linger();
        if self.place.depth < DEEPEST && self.plan.nest.hit(&mut self.dice) {
            self.visit(&self.plan.clone());
        }
    }

    /// The same under a lock that has no place among the stations, so that the thread may wait at none.
    pub fn stay_briefly(&mut self) {
        let first_free = mem::replace(&mut self.place.first_free, usize::MAX);
        self.stay();
        self.place.first_free = first_free;
    }

    fn linger(&mut self) {
        match self.plan.linger.hit(&mut self.dice).then(|| self.dice.u8(..8)) {
            Some(0) => thread::sleep(Duration::from_micros(10)),
            Some(_) => thread::yield_now(),
            None => {}
        }
    }
}
