//! A user's own implementation of a trait, as a setting.

use std::fmt;
use std::sync::Arc;

/// A shared implementation of a trait. Two are equal if they are the same one.
pub struct Plugin<T: ?Sized>(pub Arc<T>);

impl<T: ?Sized> Clone for Plugin<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T: ?Sized> PartialEq for Plugin<T> {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

impl<T: ?Sized> fmt::Debug for Plugin<T> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("Plugin(..)")
    }
}
