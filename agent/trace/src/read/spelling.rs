//! Numbers for the opaque names of a text trace.
//!
//! Most names are a stem and a number, as in `V17` or `array[17]`. Only the stem is stored, so memory stays flat.

use std::rc::Rc;

use rustc_hash::FxHashMap;

const SUFFIX_LIMIT: u64 = 10_u64.pow(12);
const SUFFIX_BITS: u32 = 40;
/// Keeps codes within an object's 62 bits.
const STEMS: u64 = 1 << 21;

#[derive(Default)]
pub(super) struct Interner {
    indices: FxHashMap<Rc<[u8]>, u64>,
    names: Vec<Rc<[u8]>>,
    latest: usize,
    pub bytes: usize,
}

impl Interner {
    #[inline(always)]
    pub fn index(&mut self, name: &[u8]) -> u64 {
        // Stems are a byte or two, for which a loop beats a call.
        let is_latest = |known: &Rc<[u8]>| known.len() == name.len() && known.iter().zip(name).all(|(a, b)| a == b);
        if !self.names.get(self.latest).is_some_and(is_latest) {
            self.latest = self.indices.get(name).copied().unwrap_or_else(|| self.insert(name)) as usize;
        }
        self.latest as u64
    }

    #[cold]
    fn insert(&mut self, name: &[u8]) -> u64 {
        let (name, index) = (Rc::<[u8]>::from(name), self.names.len() as u64);
        self.bytes += name.len() + 112;
        self.names.push(name.clone());
        self.indices.insert(name, index);
        index
    }

    pub fn name(&self, index: u64) -> String {
        self.names.get(index as usize).map(|name| String::from_utf8_lossy(name).into_owned()).unwrap_or_default()
    }

    /// A code for the name, from which [`Self::decode`] gives it back.
    #[inline(always)]
    pub fn encode(&mut self, name: &[u8]) -> u64 {
        let unclosed = name.strip_suffix(b"]");
        if let (stem, Some(suffix)) = split_number(unclosed.unwrap_or(name))
            && unclosed.is_some() == (stem.last() == Some(&b'['))
            && let stem @ ..STEMS = self.index(stem)
        {
            return (stem << SUFFIX_BITS | suffix) << 1;
        }
        self.index(name) << 1 | 1
    }

    pub fn decode(&self, code: u64) -> String {
        match (code & 1, code >> 1) {
            (0, code) => {
                let stem = self.name(code >> SUFFIX_BITS);
                format!("{stem}{}{}", code & ((1 << SUFFIX_BITS) - 1), if stem.ends_with('[') { "]" } else { "" })
            }
            (_, index) => self.name(index),
        }
    }
}

/// Splits off the number that a name ends in. Leading zeros stay with the stem.
#[inline(always)]
pub(super) fn split_number(name: &[u8]) -> (&[u8], Option<u64>) {
    let (mut stem, mut number, mut scale) = (name, None, 1);
    let mut rest = name;
    while let [before @ .., digit @ b'0'..=b'9'] = rest
        && scale < SUFFIX_LIMIT
    {
        if *digit != b'0' || number.is_none() {
            (stem, number) = (before, Some(number.unwrap_or(0) + u64::from(digit - b'0') * scale));
        }
        (rest, scale) = (before, scale * 10);
    }
    (stem, number)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_that_look_alike_stay_apart_and_come_back() {
        let names =
            ["V1", "V01", "V001", "V", "V0", "V00", "1", "01", "V1.1", "1234567890123456789", "234567890123456789"];
        let names = [&names[..], &["a[1]", "a[1", "a1]", "a[01]", "a[]"]].concat();
        let mut interner = Interner::default();
        let codes = Vec::from_iter(names.iter().map(|name| interner.encode(name.as_bytes())));
        assert_eq!(Vec::from_iter(codes.into_iter().map(|code| interner.decode(code))), names);
    }
}
