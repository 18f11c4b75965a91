//! What a problem, a simulation or an allocator may have beyond the paper's model.

bitflags::bitflags! {
    /// Each is named after the argument that asks for it. With none, every step is the same, any
    /// split may be given, and the total worth is the aim.
    #[derive(Clone, Copy, Debug, Default, PartialEq)]
    pub struct Features: u8 {
        const LOAD = 1;
        const MINIMUM = 1 << 1;
        const MAXIMUM = 1 << 2;
        const TARGETS = 1 << 3;
        /// A fair one.
        const OBJECTIVE = 1 << 4;
        const TURNS = 1 << 5;
        const USED = 1 << 6;
        const UNIT = 1 << 7;
    }
}

impl Features {
    /// With these, a job's worth is other than in proportion to its successes.
    pub const AIMS: Self = Self::TARGETS.union(Self::OBJECTIVE);
    pub const LIMITS: Self = Self::MINIMUM.union(Self::MAXIMUM).union(Self::UNIT);

    /// These, if they are `asked` for.
    #[inline]
    pub fn when(self, asked: bool) -> Self {
        if asked { self } else { Self::empty() }
    }
}
