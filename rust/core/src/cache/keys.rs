//! Numbers the keys of a trace as they arrive, in memory that does not depend on their length.

use std::hash::{BuildHasher, RandomState};

use hashbrown::HashTable;

use super::Trace;
use crate::Interrupt;
use crate::fingerprint::fingerprint;
use crate::{Result, ensure};

const MAX_REQUESTS: usize = 200_000_000;

/// One large table would need half as much memory again to grow, and hold up Ctrl-C meanwhile.
const TABLES: usize = 256;

/// A trace that is being read. Keys are told apart by 104 bits of a hash: the chance that any two
/// of [`MAX_REQUESTS`] share them is below 10^-15.
pub struct Keys {
    /// Fingerprints, each with its key's number.
    tables: Vec<HashTable<([u32; 3], u32)>>,
    seed: u64,
    distinct: u32,
    requests: Vec<u32>,
}

impl Default for Keys {
    fn default() -> Self {
        let (tables, seed) = (vec![HashTable::new(); TABLES], RandomState::new().hash_one(0));
        Self { tables, seed, distinct: 0, requests: Vec::new() }
    }
}

impl Keys {
    /// Appends one request a key.
    pub fn add(
        &mut self,
        keys: impl IntoIterator<Item: AsRef<[u8]>>,
        interrupt: &mut Interrupt,
    ) -> Result<()> {
        keys.into_iter().try_for_each(|key| self.push(key.as_ref(), 1, interrupt))
    }

    /// Appends `count` requests for one key.
    #[inline]
    pub fn push(&mut self, key: &[u8], count: u64, interrupt: &mut Interrupt) -> Result<()> {
        ensure!(
            count <= (MAX_REQUESTS - self.requests.len()) as u64,
            "a trace may hold at most {} million requests: use a part of it",
            MAX_REQUESTS / 1_000_000
        );
        if count == 0 {
            return Ok(());
        }
        let (print, rest) = fingerprint(key, self.seed);
        let place = |print: &[u32; 3]| u64::from(print[0]) << 32 | u64::from(print[1]);
        let table = &mut self.tables[rest as usize % TABLES];
        // A full table is about to move all of its keys.
        if table.len() == table.capacity() {
            interrupt.advance(table.len())?;
        }
        let entry = table.entry(place(&print), |known| known.0 == print, |known| place(&known.0));
        let number = entry.or_insert((print, self.distinct)).get().1;
        self.distinct += u32::from(number == self.distinct);
        (0..count).try_for_each(|_| {
            self.requests.push(number);
            interrupt.advance(1)
        })
    }

    pub fn finish(self, interrupt: &mut Interrupt) -> Result<Trace> {
        ensure!(
            !self.requests.is_empty(),
            "the trace holds no requests: give one with at least one key"
        );
        for table in self.tables {
            interrupt.advance(table.len())?;
            drop(table);
        }
        Trace::new(self.requests, self.distinct as usize, interrupt)
    }
}
