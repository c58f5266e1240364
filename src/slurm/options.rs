//! A user's options for sbatch, of which some are meant for the job array alone.

use std::collections::BTreeSet;

/// The short options that take no value, and so can stand before another in one word.
const FLAGS: &str = "hHOQsvVW";

/// More than any Slurm allows.
const MAX_INDEX: usize = 4_000_001;

#[derive(Default)]
pub(crate) struct SbatchOptions {
    /// Those that suit the last job too: all but `--dependency` and `--array`.
    pub shared: Vec<String>,
    /// The value of the last `--array`.
    pub array: Option<String>,
}

#[derive(PartialEq)]
enum Only {
    Array,
    Dependency,
}

/// An option that is for the array alone, as one word gives it.
struct Found<'w> {
    option: Only,
    /// Other short options before it.
    flags: &'w str,
    /// None if the next word is the value.
    value: Option<&'w str>,
}

fn recognise(word: &str) -> Option<Found<'_>> {
    if let Some(long) = word.strip_prefix("--") {
        let (name, value) = long.split_once(['=', ' ']).map_or((long, None), |(name, value)| (name, Some(value)));
        // sbatch takes any start of a name that is not ambiguous.
        let abbreviates = |full: &str, shortest: &str| full.starts_with(name) && name.starts_with(shortest);
        let array = abbreviates("array", "ar").then_some(Only::Array);
        let option = array.or(abbreviates("dependency", "dep").then_some(Only::Dependency))?;
        return Some(Found { option, flags: "", value });
    }
    let letters = word.strip_prefix('-')?;
    let (flags, rest) = letters.split_at(letters.find(|letter| !FLAGS.contains(letter))?);
    let option = match rest.chars().next()? {
        'a' => Only::Array,
        'd' => Only::Dependency,
        _ => return None,
    };
    Some(Found { option, flags, value: Some(&rest[1..]).filter(|value| !value.is_empty()) })
}

impl SbatchOptions {
    pub fn of(words: &[String]) -> Self {
        let mut options = Self::default();
        let mut words = words.iter();
        while let Some(word) = words.next() {
            let Some(Found { option, flags, value }) = recognise(word) else {
                options.shared.push(word.clone());
                continue;
            };
            if !flags.is_empty() {
                options.shared.push(format!("-{flags}"));
            }
            let value = value.or_else(|| words.next().map(String::as_str));
            if option == Only::Array {
                options.array = Some(value.unwrap_or_default().trim().to_owned());
            }
        }
        options
    }

    /// The indices in a value of `--array`, such as `1,4-16:4%2`.
    pub fn indices(array: &str) -> Option<BTreeSet<usize>> {
        let mut indices = BTreeSet::new();
        for part in array.split('%').next()?.split(',') {
            let (range, step) = part.split_once(':').unwrap_or((part, "1"));
            let (first, last) = range.split_once('-').unwrap_or((range, range));
            let [first, last, step] = [first, last, step].map(|number| number.parse::<usize>().ok());
            let last = last.filter(|&last| last <= MAX_INDEX && Some(last) >= first)?;
            indices.extend((first?..=last).step_by(step.filter(|&step| step > 0)?));
        }
        Some(indices)
    }
}
