//! A table with a value for each station.

use alloc::vec::Vec;
use bitbus_link::Address;

/// A value for each address, which is the default until it is changed.
///
/// There are only 250 addresses, so this is quicker than a map, both to run and to compile.
#[derive(Default)]
pub(super) struct ByAddress<T>(Vec<T>);

impl<T: Default> ByAddress<T> {
    /// `None` stands for the default.
    pub fn get(&self, address: Address) -> Option<&T> {
        self.0.get(usize::from(address.get()))
    }

    pub fn get_mut(&mut self, address: Address) -> &mut T {
        let index = usize::from(address.get());
        if index >= self.0.len() {
            self.0.resize_with(index + 1, T::default);
        }
        &mut self.0[index]
    }

    /// In order of address. Some that have the default are left out.
    pub fn iter(&self) -> impl Iterator<Item = (Address, &T)> {
        Address::all().zip(self.0.iter().skip(1))
    }
}
