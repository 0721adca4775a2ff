//! The profiles that are compiled in. `build.rs` compresses them, and they stay so until a configuration names one.

use super::Profile;
use crate::document::Place;

pub struct BuiltIn {
    pub name: &'static str,
    compressed: &'static [u8],
}

macro_rules! built_in {
    ($($name:literal),* $(,)?) => {
        &[$(BuiltIn { name: $name, compressed: include_bytes!(concat!(env!("OUT_DIR"), "/", $name, ".deflate")) }),*]
    };
}

/// A scan tries them in this order, so the models that need the longest rests come early.
pub static BUILT_IN: &[BuiltIn] = built_in![
    "generic",
    "enercept-basic",
    "enercept-enhanced",
    "enercept-3020-basic",
    "enercept-3020-enhanced",
    "veris-h8035",
    "veris-h8036",
    "ezmeter",
    "er9",
    "abb-b23",
    "accuenergy-acuvim-ii",
    "algodue-uem",
    "carlo-gavazzi-em100",
    "carlo-gavazzi-em24",
    "carlo-gavazzi-em24-e1",
    "carlo-gavazzi-em300",
    "carlo-gavazzi-em500",
    "chint-ddsu666",
    "chint-dtsu666",
    "wattnode",
    "dent-powerscout",
    "eastron-sdm120",
    "eastron-sdm230",
    "eastron-sdm630",
    "eastron-sdm72-v2",
    "shark-100",
    "elkor-wattson",
    "eltako-dsz15",
    "finder-7m",
    "inepro-pro380",
    "janitza-umg",
    "lovato-dmg",
    "orno-we-514",
    "orno-we-516",
    "pzem-016",
    "schneider-iem3000",
    "schneider-ion6200",
    "schneider-pm3200",
    "schneider-pm5000",
    "schneider-pm700",
    "siemens-pac",
    "socomec-countis",
    "sunspec-meter",
    "veris-e50",
];

impl BuiltIn {
    pub fn generic() -> &'static Self {
        &BUILT_IN[0]
    }

    pub fn named(name: &str) -> Option<&'static Self> {
        BUILT_IN.iter().find(|built_in| built_in.name.eq_ignore_ascii_case(name))
    }

    pub fn names() -> impl Iterator<Item = &'static str> {
        BUILT_IN.iter().map(|built_in| built_in.name)
    }

    /// The file, as a user would write it.
    pub fn text(&self) -> String {
        let bytes = miniz_oxide::inflate::decompress_to_vec(self.compressed).ok();
        bytes.and_then(|bytes| String::from_utf8(bytes).ok()).expect("the tests compare every one with its file")
    }

    pub fn profile(&self) -> Profile {
        Profile::parse(self.name, &self.text(), Place::whole(self.name))
            .expect("the tests parse every built-in profile")
    }
}
