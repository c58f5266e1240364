//! Why a simulation cannot start or go on.

/// Why a policy gave up. It fails the run.
pub type PolicyError = Box<dyn std::error::Error + Send + Sync>;

/// What a policy's methods return.
pub type PolicyResult<T = ()> = Result<T, PolicyError>;

/// A setting with a value that makes no sense.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("`{key}` {problem}")]
#[non_exhaustive]
pub struct SettingError {
    /// The dotted key, as an experiment file spells it.
    pub key: String,
    /// What is wrong, worded to follow the key.
    pub problem: String,
}

impl SettingError {
    /// An error about `key`.
    pub fn new(key: impl Into<String>, problem: impl Into<String>) -> Self {
        Self { key: key.into(), problem: problem.into() }
    }

    /// The same error, for a key that lives in the table `parent`.
    #[must_use]
    pub fn within(self, parent: &str) -> Self {
        Self::new(format!("{parent}.{}", self.key), self.problem)
    }

    /// Passes a finite value above zero, unless it is so near zero that dividing by it could overflow.
    pub fn positive(key: &str, value: f64) -> Result<(), Self> {
        if value > 0.0 && value < 1e-100 {
            return Err(Self::new(key, format!("is {value:e}, which is too small to calculate with")));
        }
        Self::unless(value > 0.0 && value.is_finite(), key, "a finite number above 0", value)
    }

    /// Passes a finite value of zero or more.
    pub fn not_negative(key: &str, value: f64) -> Result<(), Self> {
        Self::unless(value >= 0.0 && value.is_finite(), key, "a finite number, 0 or more", value)
    }

    /// Passes a value from zero to one.
    pub fn fraction(key: &str, value: f64) -> Result<(), Self> {
        Self::unless((0.0..=1.0).contains(&value), key, "from 0 to 1", value)
    }

    /// Passes a period of at least a millisecond. Anything shorter is a slip that would make a run
    /// seem to hang.
    pub fn period(key: &str, seconds: f64) -> Result<(), Self> {
        Self::unless(seconds >= 1e-3 && seconds.is_finite(), key, "at least 1 ms", seconds)
    }

    pub(crate) fn unless(holds: bool, key: &str, wanted: &str, value: f64) -> Result<(), Self> {
        if holds { Ok(()) } else { Err(Self::new(key, format!("must be {wanted}, not {value}"))) }
    }
}

/// Why a run failed.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum SimError {
    /// The settings or the platform are invalid.
    #[error(transparent)]
    Setting(#[from] SettingError),
    /// At the end of the run, some tasks could never have gone on.
    #[error("its applications are in a deadlock:{waits}")]
    Deadlock {
        /// A line for each task, which says what it waits for.
        waits: String,
    },
    /// The stream of events contradicts itself.
    #[error("the workload is invalid at {time_s} s: {problem}")]
    Workload {
        /// When, in simulated seconds.
        time_s: f64,
        /// What is wrong.
        problem: String,
    },
    /// The policy gave up.
    #[error("the policy failed at {time_s} s: {cause}")]
    Policy {
        /// When, in simulated seconds.
        time_s: f64,
        /// What the policy said.
        cause: PolicyError,
    },
    /// The audit found a broken invariant, which is a fault in restow.
    #[error("the audit failed at {time_s} s: {problem}")]
    Audit {
        /// When, in simulated seconds.
        time_s: f64,
        /// Which invariant is broken.
        problem: String,
    },
}

impl SimError {
    pub(crate) fn policy(time_s: f64, cause: PolicyError) -> Self {
        Self::Policy { time_s, cause }
    }
}
