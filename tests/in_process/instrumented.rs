//! `instrument` changes no behaviour, and adds no warning.

#![deny(warnings)]
#![expect(clippy::undocumented_unsafe_blocks, reason = "each test has one thread")]

#[foresee::instrument]
mod code {
    use std::cell::{Cell, RefCell};
    use std::ptr;

    use foresee::cell::UnsafeCell;

    const LIMIT: usize = 3;
    static mut TABLE: [u32; LIMIT] = [0; LIMIT];

    #[derive(Debug, Default, PartialEq)]
    struct Point {
        x: u32,
        tags: Vec<u32>,
    }

    struct Log(RefCell<Vec<&'static str>>, UnsafeCell<[u32; 2]>);

    struct Temporary<'a>(&'a Log);

    impl Log {
        fn note<T>(&self, what: &'static str, value: T) -> T {
            self.0.borrow_mut().push(what);
            value
        }
    }

    impl Temporary<'_> {
        fn get(&self) -> *mut [u32; 2] {
            self.0.note("get", self.0.1.get())
        }
    }

    impl Drop for Temporary<'_> {
        fn drop(&mut self) {
            self.0.note("drop", ());
        }
    }

    #[test]
    fn evaluation_order_and_temporaries_are_kept() {
        let log = Log(RefCell::default(), UnsafeCell::new([0; 2]));
        unsafe {
            (*log.note("cell", &log.1).get())[log.note("index", 1)] += log.note("value", 5);
            ptr::write([&log.1][log.note("pick", 0)].get(), log.note("whole", [1, (*log.1.get())[1]]));
            log.note("use", (*Temporary(&log).get())[0]);
        }
        assert_eq!(*log.0.borrow(), ["value", "cell", "index", "pick", "whole", "get", "use", "drop"]);
        assert_eq!(log.1.into_inner(), [1, 5]);
    }

    #[test]
    fn every_use_of_a_place_still_compiles_and_works() {
        let cell = UnsafeCell::new(Point::default());
        unsafe {
            (*cell.get()).tags.push(1);
            (&mut (*cell.get()).tags)[0] += 1;
            ((*cell.get()).x, TABLE[1]) = (3, 4);
            let Point { ref mut x, .. } = *cell.get();
            *x += TABLE[1];
            let Point { ref tags, .. } = *cell.get();
            assert_eq!(tags[..], [2]);
            let borrowed = &mut *cell.get();
            borrowed.x += 1;
            if let 8 = (*cell.get()).x {
                (&raw mut TABLE).write([(*cell.get()).x; LIMIT]);
            }
            assert_eq!(ptr::read::<[u32; LIMIT]>(&raw const TABLE), [8; LIMIT]);
            assert_eq!(cell.get().replace(Point::default()), Point { x: 8, tags: vec![2] });
        }
    }

    #[test]
    fn other_methods_called_get_are_left_alone() {
        struct Owner(Box<u32>);
        impl Owner {
            fn get(&mut self) -> &mut u32 {
                &mut self.0
            }
        }
        let (mut owner, text, lock) = (Owner(Box::new(1)), Cell::new("abc"), std::sync::RwLock::new(2));
        unsafe {
            *owner.get() += 1;
            assert_eq!((*owner.get(), &(*text.get())[1..]), (2, "bc"));
            assert_eq!(*Cell::new(&lock).get().read().unwrap(), 2);
        }
    }

    #[test]
    #[should_panic(expected = "assertion failed: *cell.get() > 1")]
    fn an_assertion_still_quotes_the_original() {
        let cell = UnsafeCell::new(1);
        unsafe { assert!(*cell.get() > 1) };
    }
}
