//! Which type a static or a heap block has, and which of its fields a byte lies in, from the executable's DWARF.
//!
//! Whatever is missing or malformed there only leaves a report without a field's name.

use addr2line::gimli::{self, AttributeValue, DwAt, DwTag, EndianSlice, NativeEndian, Operation, UnitOffset};
use object::{Object, ObjectSection};

use super::fields::Field;
use super::statics::EXECUTABLE;

type Bytes = EndianSlice<'static, NativeEndian>;
type Unit<'a> = gimli::UnitRef<'a, Bytes>;
type Entry = gimli::DebuggingInformationEntry<Bytes>;

/// How many calls from the allocator its `Box` or `Vec` is looked for.
const ALLOCATING_CALLS: usize = 12;
/// It only keeps malformed entries from leading in a circle.
const NESTING_LIMIT: usize = 64;

pub(super) struct DebugInfo {
    dwarf: gimli::Dwarf<Bytes>,
    functions: addr2line::Context<Bytes>,
}

/// A value's type, and the fields that lead to one of its bytes, from the outermost.
pub(super) struct Layout {
    pub type_name: Option<String>,
    pub fields: Vec<Field>,
}

impl DebugInfo {
    pub fn of_executable() -> Option<Self> {
        let file = std::fs::File::open(EXECUTABLE).ok()?;
        // SAFETY: the system refuses writes to a running executable.
        let bytes = &**Box::leak(Box::new(unsafe { memmap2::Mmap::map(&file) }.ok()?));
        let file = object::File::parse(bytes).ok()?;
        let section = |id: gimli::SectionId| {
            let data = file.section_by_name(id.name()).and_then(|section| section.data().ok());
            gimli::Result::Ok(Bytes::new(data.unwrap_or_default(), NativeEndian))
        };
        let dwarf = || gimli::Dwarf::load(section).ok();
        Some(Self { dwarf: dwarf()?, functions: addr2line::Context::from_dwarf(dwarf()?).ok()? })
    }

    /// `start` is the static's address in the file.
    pub fn in_static(&self, start: u64, offset: u64) -> Option<Layout> {
        let mut headers = self.dwarf.units();
        while let Some(header) = headers.next().ok()? {
            let unit = self.dwarf.unit(header).ok()?;
            let unit = unit.unit_ref(&self.dwarf);
            if let Some(type_) = type_of_static(unit, start) {
                return Some(layout(unit, type_, offset));
            }
        }
        None
    }

    /// The block's type is the parameter of the `Box` or `Vec` that allocated it. `calls` are addresses in the file.
    pub fn in_block(&self, calls: impl Iterator<Item = u64>, size: u64, offset: u64) -> Option<Layout> {
        for call in calls.take(ALLOCATING_CALLS) {
            let Some(unit) = self.functions.find_dwarf_and_unit(call).skip_all_loads() else { continue };
            let mut frames = self.functions.find_frames(call).skip_all_loads().ok()?;
            while let Some(frame) = frames.next().ok()? {
                let name = format!("{:#}", backtrace::SymbolName::new(frame.function?.name.slice()));
                let name = name.trim_start_matches('<');
                let is_array = name.starts_with("alloc::raw_vec::RawVec<");
                if is_array || name.starts_with("alloc::boxed::Box<") {
                    let type_ = first_parameter(unit, frame.dw_die_offset?)?;
                    let stride = size_of_type(unit, &type_).filter(|&it| it > 0)?;
                    let fits = if is_array { size.is_multiple_of(stride) } else { size == stride };
                    return fits.then(|| layout(unit, type_, offset % stride));
                }
            }
        }
        None
    }
}

fn type_of_static(unit: Unit<'_>, start: u64) -> Option<Entry> {
    let mut entries = unit.entries();
    while let Some(entry) = entries.next_dfs().ok()? {
        if entry.tag() == gimli::DW_TAG_variable
            && let Some(AttributeValue::Exprloc(location)) = entry.attr_value(gimli::DW_AT_location)
            && location.operations(unit.encoding()).next() == Ok(Some(Operation::Address { address: start }))
        {
            return linked(unit, entry, gimli::DW_AT_type);
        }
    }
    None
}

/// A function's first type parameter, which an inlined call leaves to the entries that it links to.
fn first_parameter(unit: Unit<'_>, function: UnitOffset) -> Option<Entry> {
    let origin = |entry: &Entry| {
        linked(unit, entry, gimli::DW_AT_abstract_origin).or_else(|| linked(unit, entry, gimli::DW_AT_specification))
    };
    let mut entries = std::iter::successors(unit.entry(function).ok(), origin).take(NESTING_LIMIT);
    let parameter = entries.find_map(|it| children(unit, &it, gimli::DW_TAG_template_type_parameter).next())?;
    linked(unit, &parameter, gimli::DW_AT_type)
}

/// It stops at an enum, and at a union of several values, since only the program knows which is there.
fn layout(unit: Unit<'_>, mut type_: Entry, mut offset: u64) -> Layout {
    let (type_name, mut fields, crates) = (name(unit, &type_), Vec::new(), crates(unit));
    for _ in 0..NESTING_LIMIT {
        if type_.tag() == gimli::DW_TAG_array_type {
            let Some(element) = linked(unit, &type_, gimli::DW_AT_type) else { break };
            offset %= size_of_type(unit, &element).unwrap_or(u64::MAX).max(1);
            type_ = element;
            continue;
        }
        let holds_the_byte = |member: Entry| {
            let inner = linked(unit, &member, gimli::DW_AT_type)?;
            let within = offset.checked_sub(number(&member, gimli::DW_AT_data_member_location).unwrap_or(0))?;
            (within < size_of_type(unit, &inner)?).then_some((member, inner, within))
        };
        let members = Vec::from_iter(children(unit, &type_, gimli::DW_TAG_member).filter_map(holds_the_byte));
        let Ok([(member, inner, within)]) = <[_; 1]>::try_from(members) else { break };
        let krate = crates.iter().rfind(|(start, _)| *start <= type_.offset()).and_then(|(_, name)| name.clone());
        let [owner, name, type_name] = [&type_, &member, &inner].map(|it| name(unit, it).unwrap_or_default());
        fields.push(Field { krate, owner, name, type_name });
        (type_, offset) = (inner, within);
    }
    Layout { type_name, fields }
}

/// Where each outermost entry starts, with its name if it is a crate.
fn crates(unit: Unit<'_>) -> Vec<(UnitOffset, Option<String>)> {
    let (mut entries, mut crates) = (unit.entries(), Vec::new());
    while let Ok(Some(entry)) = entries.next_dfs() {
        if entry.depth() == 1 {
            crates.push((entry.offset(), name(unit, entry).filter(|_| entry.tag() == gimli::DW_TAG_namespace)));
        }
    }
    crates
}

fn size_of_type(unit: Unit<'_>, type_: &Entry) -> Option<u64> {
    let (mut type_, mut count) = (type_.clone(), 1_u64);
    for _ in 0..NESTING_LIMIT {
        match type_.tag() {
            gimli::DW_TAG_pointer_type => return count.checked_mul(size_of::<usize>() as u64),
            gimli::DW_TAG_array_type => {
                let range = children(unit, &type_, gimli::DW_TAG_subrange_type).next()?;
                count = count.checked_mul(number(&range, gimli::DW_AT_count)?)?;
                type_ = linked(unit, &type_, gimli::DW_AT_type)?;
            }
            _ => return count.checked_mul(number(&type_, gimli::DW_AT_byte_size)?),
        }
    }
    None
}

fn children(unit: Unit<'_>, parent: &Entry, tag: DwTag) -> impl Iterator<Item = Entry> + use<> {
    let mut found = Vec::new();
    if let Ok(mut tree) = unit.entries_tree(Some(parent.offset()))
        && let Ok(mut children) = tree.root().map(|root| root.children())
    {
        while let Ok(Some(child)) = children.next() {
            found.extend((child.entry().tag() == tag).then(|| child.entry().clone()));
        }
    }
    found.into_iter()
}

fn linked(unit: Unit<'_>, entry: &Entry, attribute: DwAt) -> Option<Entry> {
    let AttributeValue::UnitRef(offset) = entry.attr_value(attribute)? else { return None };
    unit.entry(offset).ok()
}

fn name(unit: Unit<'_>, entry: &Entry) -> Option<String> {
    Some(String::from_utf8_lossy(unit.attr_string(entry.attr_value(gimli::DW_AT_name)?).ok()?.slice()).into())
}

fn number(entry: &Entry, attribute: DwAt) -> Option<u64> {
    entry.attr(attribute)?.udata_value()
}
