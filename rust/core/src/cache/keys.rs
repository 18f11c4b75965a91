//! Numbers the keys of a trace as they arrive, in memory that does not depend on their length.

use std::collections::HashMap;

use xxhash_rust::xxh3::xxh3_128;

use super::{Stop, Trace, poll};
use crate::{Result, ensure};

pub const MAX_REQUESTS: usize = 200_000_000;

/// One large table would need half as much memory again to grow, and hold up Ctrl-C meanwhile.
const TABLES: usize = 256;

/// A trace that is being read. Keys are told apart by 104 bits of a hash: the chance that any two
/// of [`MAX_REQUESTS`] share them is below 10^-15.
pub struct Keys {
    tables: Vec<HashMap<[u32; 3], u32>>,
    distinct: u32,
    requests: Vec<u32>,
}

impl Default for Keys {
    fn default() -> Self {
        Self { tables: vec![HashMap::new(); TABLES], distinct: 0, requests: Vec::new() }
    }
}

impl Keys {
    /// Appends one request a key.
    pub fn extend(&mut self, keys: impl Iterator<Item: AsRef<[u8]>>, stop: Stop) -> Result<()> {
        for key in keys {
            poll(self.requests.len(), stop)?;
            ensure!(
                self.requests.len() < MAX_REQUESTS,
                "a trace may hold at most {} million requests: use a part of it",
                MAX_REQUESTS / 1_000_000
            );
            let hash = xxh3_128(key.as_ref());
            let table = &mut self.tables[hash as usize % TABLES];
            let number = *table
                .entry([32, 64, 96].map(|shift| (hash >> shift) as u32))
                .or_insert(self.distinct);
            self.distinct += u32::from(number == self.distinct);
            self.requests.push(number);
        }
        Ok(())
    }

    pub fn finish(self, stop: Stop) -> Result<Trace> {
        ensure!(!self.requests.is_empty(), "the trace holds no requests");
        for table in self.tables {
            poll(0, stop)?;
            drop(table);
        }
        Trace::new(self.requests, self.distinct as usize, stop)
    }
}
