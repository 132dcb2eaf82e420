//! Marking what is known by name, before the optimiser inlines and merges it out of recognition.

use std::collections::HashMap;
use std::rc::Rc;

use super::abi::{ANY_ADDRESS, Poll, Role, Scope};
use super::known::{self, Allocation};
use super::llvm::{Builder, Module, Opcode, Value, Word};
use super::lock_api::{self, Signature};
use super::names::Name;
use super::{Optimisation, addresses, frames, unseen};

struct Marker<'m> {
    builder: Builder<'m>,
    names: HashMap<&'m str, Rc<Name>>,
    /// The module only passes the global allocator's calls on to the system's, whose functions are marked.
    is_allocator_shim: bool,
}

pub fn mark(module: &Module, optimisation: Optimisation) {
    let is_declared = |function: Value<'_>| !function.is_defined() && function.name().ends_with("__rdl_alloc");
    let is_allocator_shim = module.functions().any(is_declared);
    let mut marker = Marker { builder: Builder::new(module), names: HashMap::new(), is_allocator_shim };
    for function in super::watched_functions(module) {
        // The optimiser then makes no load that the source does not, which could race.
        module.add_attribute(function, "sanitize_thread");
        for instruction in Vec::from_iter(function.instructions()) {
            if instruction.is_call() {
                unseen::mark(&marker.builder, instruction, optimisation);
            }
            marker.instruction(instruction);
        }
        if known::HINTS.iter().any(|hint| function.name().contains(hint)) {
            marker.function(function);
        }
    }
}

fn is_bool(value: Value<'_>) -> bool {
    value.integer_bits() == Some(1)
}

impl<'m> Marker<'m> {
    fn name(&mut self, symbol: &'m str) -> Rc<Name> {
        self.names.entry(symbol).or_insert_with(|| Name::of_symbol(symbol).into()).clone()
    }

    fn instruction(&mut self, instruction: Value<'m>) {
        let callee = if instruction.is_call() { instruction.callee() } else { "" };
        if callee.starts_with("llvm.memcpy") {
            return self.copy(instruction);
        }
        if let Some(scope) = known::foreign_scope(callee) {
            let (scope, unused) = ((scope as u64).into(), 0.into());
            let entered = self.builder.before(instruction).hook("scope_enter", &[scope, unused, unused]);
            self.builder.after(instruction).hook("scope_leave", &[scope, entered, 1.into(), unused]);
            return;
        }
        let calls_atomic = callee.contains("atomic") && known::is_atomic_method(&self.name(callee));
        let address = match instruction.opcode() {
            _ if calls_atomic => instruction.arguments().next().filter(|argument| argument.is_pointer()),
            _ => instruction.order().and(addresses::accessed(instruction)),
        };
        let Some((address, role)) = address.and_then(|address| Some((address, self.role(instruction)?))) else {
            return;
        };
        self.builder.before(instruction).hook("role", &[address.into(), (role as u64).into()]);
        if role == Role::RwLockTry {
            // This role lasts through loads, since the call may be a loop that starts with one.
            self.builder.after(instruction).hook("role", &[0.into(), (role as u64).into()]);
        }
    }

    fn role(&mut self, instruction: Value<'m>) -> Option<Role> {
        let module = self.builder.module;
        let mut names = module.inline_chain(instruction).map(|function| self.name(module.symbol(function)));
        let role = known::role(&*names.find(|name| !known::is_atomic_method(name))?)?;
        // Next come the public `Mutex::lock`, and its caller.
        let is_around_test = role == Role::MutexLock && names.nth(1).is_some_and(|it| known::locks_around_test(&it));
        (!is_around_test).then_some(role)
    }

    fn copy(&mut self, copy: Value<'m>) {
        let (module, source) = (self.builder.module, copy.operand(1));
        let symbols = module.inline_chain(copy).map(|function| module.symbol(function));
        let mut symbols = symbols.filter(|symbol| symbol.contains("set_name"));
        if addresses::base(source).opcode() != Opcode::ALLOCA
            && symbols.any(|it| known::cuts_thread_name(&self.name(it)))
        {
            self.builder.before(copy).hook("naming", &[source.into()]);
        }
    }

    fn function(&mut self, function: Value<'m>) {
        let name = self.name(function.name());
        let mut parameters = function.parameters().map(Word::from);
        let parameters = std::array::from_fn(|_| parameters.next().unwrap_or(0.into()));
        let scope =
            if lock_api::has(&name) { lock_api::scope(&name, self.signature(function)) } else { known::scope(&name) };
        if let Some(scope) = scope {
            self.scope(function, scope, parameters);
        } else if let Some(poll) = known::poll(&name) {
            self.poll(function, poll, parameters[0]);
        } else if known::uses_once(&name) {
            let arguments = [ANY_ADDRESS as u64, Role::OnceUse as u64].map(Word::from);
            self.builder.before(frames::start(function)).hook("role", &arguments);
        } else if let Some((allocation, is_system)) = known::allocation(&name).filter(|_| !self.is_allocator_shim) {
            self.allocator(function, allocation, is_system, parameters);
        }
    }

    fn signature(&self, function: Value<'m>) -> Signature<'m> {
        let returns_bool = frames::ends(function).into_iter().all(|(_, result)| result.is_some_and(is_bool));
        Signature { instance: self.builder.module.instance(function), returns_bool }
    }

    fn scope(&self, function: Value<'m>, scope: Scope, [first, second, ..]: [Word<'m>; 4]) {
        let scope = (scope as u64).into();
        let entered = self.builder.before(frames::start(function)).hook("scope_enter", &[scope, first, second]);
        for (end, result) in frames::ends(function) {
            let result = result.filter(|&result| is_bool(result)).map_or(1.into(), Word::from);
            self.builder.before(end).hook("scope_leave", &[scope, entered, result, first]);
        }
    }

    fn poll(&self, function: Value<'m>, poll: Poll, object: Word<'m>) {
        let code = (poll as u64).into();
        self.builder.before(frames::start(function)).hook("poll_enter", &[code, object]);
        let result_matters = matches!(poll, Poll::Spawn | Poll::Task | Poll::Acquirer | Poll::TrySemaphore);
        for (end, result) in frames::ends(function).into_iter().filter(|_| result_matters) {
            self.builder.before(end).hook("poll_leave", &[code, object, result.map_or(0.into(), Word::from)]);
        }
    }

    fn allocator(&self, function: Value<'m>, allocation: Allocation, is_system: bool, parameters: [Word<'m>; 4]) {
        let ([first, second, _, fourth], none) = (parameters, Word::from(0));
        let ([block, size], new_size) = match allocation {
            Allocation::Allocate | Allocation::AllocateZeroed => ([none, none], first),
            Allocation::Reallocate => ([first, second], fourth),
            Allocation::Free => ([first, second], none),
        };
        let [is_moved, is_zeroed, is_system] =
            [allocation == Allocation::Reallocate, allocation == Allocation::AllocateZeroed, is_system]
                .map(|it| u64::from(it).into());
        let builder = self.builder.before(frames::start(function));
        let was_hidden = builder.hook("allocator_enter", &[block, size, is_moved, is_system]);
        for (end, result) in frames::ends(function) {
            builder
                .before(end)
                .hook("allocator_leave", &[was_hidden, result.map_or(none, Word::from), new_size, is_zeroed]);
        }
    }
}
