//! A program with an allocator of its own, which counts, takes a lock, and hands small blocks straight out again.

#[macro_use]
mod support;

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::Mutex;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;

use support::{Pointer, heap, in_turn};

struct Pool(Mutex<Pointer<u8>>);

#[global_allocator]
static POOL: Pool = Pool(Mutex::new(Pointer(std::ptr::null_mut())));
static BYTES: AtomicUsize = AtomicUsize::new(0);
/// Room for four `u16`s, which are handed out from the last, and never freed.
static mut PACKED: u64 = 0;
static UNUSED: AtomicUsize = AtomicUsize::new(4);

unsafe impl GlobalAlloc for Pool {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        BYTES.fetch_add(layout.size(), SeqCst);
        if layout == Layout::new::<u16>() {
            return (&raw mut PACKED).cast::<u16>().wrapping_add(UNUSED.fetch_sub(1, SeqCst) - 1).cast();
        }
        let mut list = self.0.lock().unwrap();
        match list.0 {
            block if block.is_null() || layout != Layout::new::<u64>() => unsafe { System.alloc(layout) },
            block => std::mem::replace(&mut list.0, unsafe { block.cast::<*mut u8>().read() }),
        }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        if layout != Layout::new::<u64>() {
            return unsafe { System.dealloc(block, layout) };
        }
        let mut list = self.0.lock().unwrap();
        unsafe { block.cast::<*mut u8>().write(std::mem::replace(&mut list.0, block)) };
    }
}

scenarios!(pooled_free orders_nothing packed_blocks counts);

fn release(block: Pointer) {
    drop(unsafe { Box::from_raw(std::hint::black_box(block).0) }); // !
}

/// In the twin the second thread gets the block anew.
fn pooled_free(fixed: bool) {
    let block = heap();
    let first = || _ = (store!(block), fixed.then(|| release(block))); // !
    in_turn(first, || if fixed { store!(heap()) } else { release(block) });
}

fn orders_nothing(fixed: bool) {
    let data = heap();
    let second = || (release(heap()), load!(if fixed { heap() } else { data })).0; // !
    in_turn(|| (store!(data), release(heap())).0, second); // !
}

/// A new block must not make the shadow forget its neighbour in the word.
fn packed_blocks(fixed: bool) {
    let small = || std::hint::black_box(Pointer(Box::into_raw(Box::new(0_u16))));
    let data = small();
    in_turn(|| store!(data), || load!([data, small()][usize::from(fixed)])); // !
}

/// It prints the same number with the race and its report as without.
fn counts(fixed: bool) {
    let (data, other, before) = (heap(), heap(), BYTES.load(SeqCst));
    in_turn(|| store!(data), || load!(if fixed { other } else { data })); // !
    std::io::read_to_string(std::io::stdin()).unwrap();
    println!("{}", BYTES.load(SeqCst) - before);
}

fn main() {
    support::run(&[ALL]);
}
