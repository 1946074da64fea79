//! A laboratory as a service.
