//! A recorded rule, as Python sends it and as saved state holds it. `docs/formats.md` describes it.

use serde::{Deserialize, Serialize};

use crate::{Result, ensure};

pub const MOST_TERMS: usize = 10_000;
/// The numbers that a job may keep.
pub const MOST_FIELDS: usize = 256;

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Settings {
    pub label: String,
    pub program: Program,
    pub horizon: Option<u64>,
    /// What a job's trials are taken to be until it has reported some.
    pub trials: u64,
    /// The first values of the field `lower`, in the budget's units.
    pub lower_bounds: Option<Vec<f64>>,
}

/// Each `usize` is the place of a term, except the first of a pair, which is that of a field.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Program {
    pub fields: Vec<Field>,
    pub terms: Vec<Term>,
    pub want: usize,
    pub rank: usize,
    pub fallback: Option<usize>,
    pub bounds: Option<[usize; 2]>,
    pub learn: Vec<(usize, usize)>,
    pub unanswered: Vec<(usize, usize)>,
    /// Whether a negative rank is divided by a job's price, so that a dearer job still comes later.
    pub signed_ranks: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Field {
    pub name: String,
    /// One for all jobs, or one for each.
    pub first: Vec<Number>,
}

/// It is written as text, since JSON has no infinity and no NaN.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Number(pub f64);

impl TryFrom<String> for Number {
    type Error = std::num::ParseFloatError;

    fn try_from(text: String) -> std::result::Result<Self, Self::Error> {
        text.parse().map(Self)
    }
}

impl From<Number> for String {
    fn from(number: Number) -> Self {
        format!("{:?}", number.0)
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Term {
    Number(Number),
    Field(usize),
    Input(Input),
    Apply(Operation, Vec<usize>),
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Input {
    T,
    Jobs,
    Horizon,
    Trials,
    Index,
    Uniform,
    Amount,
    Successes,
}

/// NumPy's functions of these names. True is 1 and false is 0.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Operation {
    Add,
    Subtract,
    Multiply,
    Divide,
    Minimum,
    Maximum,
    Less,
    LessEqual,
    Greater,
    GreaterEqual,
    Equal,
    Where,
    Square,
    Absolute,
    Sqrt,
    Floor,
    Exp,
    Log,
    Log1p,
    Power,
    Remainder,
    FloorDivide,
    /// The rest are only instructions. These three take their operands in reverse.
    #[serde(skip)]
    SubtractFrom,
    #[serde(skip)]
    DivideInto,
    #[serde(skip)]
    Otherwise,
    #[serde(skip)]
    Load,
    #[serde(skip)]
    Store,
    /// A store in the lanes that the stage is to change.
    #[serde(skip)]
    Keep,
    /// These two then load their third operand, which saves a dispatch.
    #[serde(skip)]
    StoreAndLoad,
    #[serde(skip)]
    KeepAndLoad,
}

impl Operation {
    fn operands(self) -> usize {
        match self {
            Self::Square | Self::Absolute | Self::Sqrt | Self::Floor => 1,
            Self::Exp | Self::Log | Self::Log1p => 1,
            Self::Where => 3,
            _ => 2,
        }
    }

    /// What gives the same result from the operands in reverse.
    pub fn reversed(self) -> Option<Self> {
        Some(match self {
            Self::Add | Self::Multiply | Self::Minimum | Self::Maximum | Self::Equal => self,
            Self::Subtract => Self::SubtractFrom,
            Self::Divide => Self::DivideInto,
            Self::Less => Self::Greater,
            Self::Greater => Self::Less,
            Self::LessEqual => Self::GreaterEqual,
            Self::GreaterEqual => Self::LessEqual,
            Self::Where => Self::Otherwise,
            _ => return None,
        })
    }
}

impl Program {
    /// A file may hold anything.
    pub fn check(&self) -> Result<()> {
        let (terms, fields) = (self.terms.len(), self.fields.len());
        let follows = |(place, term): (usize, &Term)| match term {
            Term::Apply(operation, operands) => {
                operands.len() == operation.operands() && operands.iter().all(|&own| own < place)
            }
            Term::Field(field) => *field < fields,
            _ => true,
        };
        let assigns = |own: &[(usize, usize)]| {
            own.is_sorted_by(|a, b| a.0 < b.0) && own.iter().all(|a| a.0 < fields && a.1 < terms)
        };
        let results = [self.want, self.rank].into_iter().chain(self.fallback);
        ensure!(
            (terms <= MOST_TERMS && fields <= MOST_FIELDS)
                && self.terms.iter().enumerate().all(follows)
                && results.chain(self.bounds.into_iter().flatten()).all(|term| term < terms)
                && (assigns(&self.learn) && assigns(&self.unanswered))
                && self.fields.iter().all(|field| !field.first.is_empty()),
            "the recorded rule is impossible"
        );
        Ok(())
    }

    pub fn reads(&self, input: Input) -> bool {
        self.terms.iter().any(|term| matches!(term, Term::Input(own) if *own == input))
    }
}
