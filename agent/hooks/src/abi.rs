//! What instrumented code and the hooks must agree on. The command compiles this file too.

/// Defines an enum that crosses the boundary as a `u32`.
macro_rules! codes {
    ($(#[$doc:meta])* $name:ident { $($(#[$each:meta])* $variant:ident,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[repr(u32)]
        #[allow(missing_docs, reason = "most are named after the variant that they stand for")]
        pub enum $name { $($(#[$each])* $variant,)* }
    };
}

codes! {
    /// What an atomic operation did.
    Effect { Load, Store, Update, }
}

codes! {
    /// A memory ordering.
    Order { Relaxed, Acquire, Release, AcqRel, }
}

codes! {
    /// What must be known of an atomic operation before it is made.
    Hint { None, SeqCstExchange, }
}

codes! {
    /// What the function that an atomic operation is in says about it.
    Role { Count, CountDown, MutexLock, MutexTry, Read, Write, RwLockTry, Unlock, OnceUse, OnceCall, OnceDone, }
}

codes! {
    /// A function whose whole call is treated specially.
    Scope {
        /// Nothing in it is checked, and it orders nothing.
        Hidden,
        /// It prints for `println!`.
        Print,
        /// It formats arguments into the writer that is its first argument.
        Format,
        /// It gives formatted text to the writer that is its first argument.
        Write,
        Lock,
        LockShared,
        /// The same, but a thread that has the lock already is not known to queue behind a writer.
        LockSharedUnfairly,
        Try,
        TryShared,
        Unlock,
        UnlockUpgradable,
        Relock,
        RelockShared,
        Downgrade,
        Upgrade,
        /// Any other method of a lock.
        OtherLocking,
        /// It waits on the condvar that is its first argument, with the mutex that is its second.
        Wait,
        /// It notifies a condvar.
        Notify,
        /// It changes the environment.
        SetVariable,
        /// It reads that.
        GetVariable,
    }
}

codes! {
    /// A function through which tokio's tasks and locks are followed. It acts on its first argument.
    Poll {
        /// It returns a new task.
        Spawn,
        Task,
        Cancel,
        /// It polls a task's handle.
        Join,
        /// It is where a future can return `Pending` by itself.
        Await,
        /// It is about to poll the semaphore that a lock is made of.
        Lock,
        LockShared,
        /// It polls a future that waits for a semaphore.
        Acquirer,
        DropAcquirer,
        TrySemaphore,
        ReleaseSemaphore,
    }
}

/// In place of an address, gives a role to the next atomic operation wherever that is.
pub const ANY_ADDRESS: usize = usize::MAX;

/// How many stretches of a module's C code the command can tell the runtime of.
pub const LINKED_SPANS: usize = 256;

/// Whether a file is of the C library, the loader or the unwinder. Their functions that order have stand-ins.
pub fn is_system_library(file_name: &[u8]) -> bool {
    const STARTS: &str = "libc.so libm.so libdl.so librt.so libutil.so libpthread.so libgcc_s.so ld-linux linux-vdso";
    STARTS.split(' ').any(|start| file_name.starts_with(start.as_bytes()))
}
