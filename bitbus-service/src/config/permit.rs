//! What one station may do at another.

use bitbus::Address;
use bitbus_proto::points::errand::Access;

/// A station, with its line's name.
pub type Place = (String, Address);

#[derive(Clone, PartialEq)]
pub struct Permit {
    pub from: Place,
    pub to: Place,
    /// For each kind of access, the names or `*`.
    pub(super) names: [Vec<String>; 3],
}

impl Permit {
    pub fn covers(&self, access: Access, name: &str) -> bool {
        self.names[access as usize]
            .iter()
            .any(|it| it == name || it == "*")
    }

    /// The names as they were written.
    pub fn names(&self, access: Access) -> &[String] {
        &self.names[access as usize]
    }
}
