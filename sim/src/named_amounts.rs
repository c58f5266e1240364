//! Amounts of the resources that only have a name, such as GPUs or disk.

use std::sync::Arc;

use crate::SettingError;

/// What a host has or a VM requests beyond CPU and memory. A VM holds all that it requests, on both hosts while it migrates.
///
/// ```
/// let mut host = restow_sim::HostSpec::new("big", 64, 524_288.0);
/// host.resources = [("gpu", 8.0), ("disk_gb", 4000.0)].into_iter().collect();
/// assert_eq!((host.resources.get("gpu"), host.resources.get("fpga")), (8.0, 0.0));
/// ```
// One pointer, since millions of VMs have none.
#[derive(Clone, Debug, Default, PartialEq, serde::Serialize, serde::Deserialize)]
pub struct NamedAmounts(Option<Arc<Vec<Amount>>>);

type Amount = (Arc<str>, f64);

impl NamedAmounts {
    /// Whether it has none of any.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0.is_none()
    }

    /// Those that are not zero, by name.
    pub fn iter(&self) -> impl Iterator<Item = (&str, f64)> {
        self.0.iter().flat_map(|amounts| amounts.iter()).map(|(name, amount)| (&**name, *amount))
    }

    /// Zero for one that it does not name.
    pub fn get(&self, name: &str) -> f64 {
        self.iter().find(|own| own.0 == name).map_or(0.0, |own| own.1)
    }

    /// Checks that a name can be part of a column's.
    #[doc(hidden)]
    pub fn check_name(name: &str) -> Result<(), &'static str> {
        let is_word =
            |word: &str| !word.is_empty() && word.bytes().all(|it| it.is_ascii_lowercase() || it.is_ascii_digit());
        if ["cpu", "memory"].contains(&name) {
            Err("is not a further resource; CPU and memory have keys and columns of their own")
        } else if name.len() > 64 || !name.split('_').all(is_word) {
            Err("cannot be a resource's name, which has up to 64 small letters, digits and single underscores")
        } else {
            Ok(())
        }
    }

    pub(crate) fn validate(&self) -> Result<(), SettingError> {
        for (name, amount) in self.iter() {
            Self::check_name(name).map_err(|problem| SettingError::new(name, problem).within("resources"))?;
            SettingError::not_negative(name, amount).map_err(|error| error.within("resources"))?;
        }
        Ok(())
    }
}

/// Of amounts with the same name, the first counts.
impl<N: Into<Arc<str>>> FromIterator<(N, f64)> for NamedAmounts {
    fn from_iter<I: IntoIterator<Item = (N, f64)>>(amounts: I) -> Self {
        let some = amounts.into_iter().filter(|(_, amount)| *amount != 0.0);
        let mut amounts: Vec<Amount> = some.map(|(name, amount)| (name.into(), amount)).collect();
        amounts.sort_by(|a, b| a.0.cmp(&b.0));
        amounts.dedup_by(|a, b| a.0 == b.0);
        Self((!amounts.is_empty()).then(|| Arc::new(amounts)))
    }
}
