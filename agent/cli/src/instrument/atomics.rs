//! The hooks of atomic operations and fences. The instruction itself stays as it is.

use super::abi::{Effect, Hint, Order};
use super::addresses;
use super::llvm::{Builder, Opcode, Value, Word};

pub fn instrument<'m>(builder: &Builder<'m>, atomic: Value<'m>, order: Order) {
    let Some(address) = addresses::accessed(atomic) else {
        let hook = if atomic.is_for_compiler_only() { "compiler_fence" } else { "fence" };
        builder.before(atomic).hook(hook, &[(order as u64).into()]);
        return;
    };
    let operand = match atomic.opcode() {
        Opcode::LOAD => atomic,
        Opcode::STORE => atomic.operand(0),
        _ => atomic.operand(1),
    };
    let size = builder.module.size_of(operand);
    if atomic.opcode() == Opcode::LOAD && size <= 8 && (atomic.is_pointer() || atomic.integer_bits().is_some()) {
        let users = Vec::from_iter(atomic.users());
        let arguments = [address.into(), (order as u64).into(), atomic.into()];
        let latest = builder.flip(atomic, builder.after(atomic).hook(&format!("atomic_loaded{size}"), &arguments));
        return users.into_iter().for_each(|user| user.replace_operand(atomic, latest));
    }
    let hint = if atomic.is_sequentially_consistent_exchange() { Hint::SeqCstExchange } else { Hint::None };
    let begun = builder.before(atomic).hook("atomic_begin", &[address.into(), size.into(), (hint as u64).into()]);
    let [effect, order, before, after] = outcome(builder.after(atomic), atomic, operand, order);
    // Half of a value could be mistaken for a lock's.
    let [before, after] = if size > 8 { [0.into(); 2] } else { [before, after] };
    builder.hook("atomic_end", &[begun, effect, order, before, after]);
}

/// What it did, with which ordering, and the values before and after.
fn outcome<'m>(builder: &Builder<'m>, atomic: Value<'m>, operand: Value<'m>, order: Order) -> [Word<'m>; 4] {
    let certain = |effect: Effect, before: Value<'m>, after: Value<'m>| {
        [(effect as u64).into(), (order as u64).into(), before.into(), after.into()]
    };
    match atomic.opcode() {
        Opcode::LOAD => certain(Effect::Load, atomic, atomic),
        Opcode::STORE => certain(Effect::Store, operand, operand),
        Opcode::UPDATE => certain(Effect::Update, atomic, result_of_update(builder, atomic, operand)),
        _ => {
            let (before, succeeded) = (builder.field(atomic, 0), builder.field(atomic, 1));
            [
                builder.select(succeeded, Effect::Update as u64, Effect::Load as u64),
                builder.select(succeeded, order as u64, atomic.order_of_failure() as u64),
                before.into(),
                builder.select(succeeded, atomic.operand(2), before),
            ]
        }
    }
}

/// The values matter only to locks and counts. Any but a simple update is given as changing nothing, so it is neither.
fn result_of_update<'m>(builder: &Builder<'m>, update: Value<'m>, operand: Value<'m>) -> Value<'m> {
    match update.combination() {
        _ if update.is_swap() => operand,
        Some(combination) => builder.combine(combination, update, operand),
        None => update,
    }
}
