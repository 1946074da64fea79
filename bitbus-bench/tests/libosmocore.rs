//! The bit-synchronous codec against an independent one.

#[path = "../benches/peers/libosmocore.rs"]
mod libosmocore;

#[test]
#[ignore = "needs a C compiler and libosmocore-dev"]
fn each_decodes_what_the_other_encodes() {
    let mut random = fastrand::Rng::with_seed(1);
    let content: Vec<u8> = (0..54 * 500)
        .map(|_| if random.bool() { 0xff } else { random.u8(..) })
        .collect();
    libosmocore::cross_check(&content);
}
