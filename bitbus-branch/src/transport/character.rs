//! The format of a serial port's characters. The default is 8N1 with no flow control.

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Parity {
    #[default]
    None,
    Even,
    Odd,
    Mark,
    Space,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Flow {
    #[default]
    None,
    RtsCts,
    XonXoff,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct CharacterFormat {
    pub has_seven_bits: bool,
    pub parity: Parity,
    pub has_two_stop_bits: bool,
    pub flow: Flow,
}
