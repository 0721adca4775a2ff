//! The profiles that are compiled in, from `config/profiles/`.

use super::Profile;
use crate::document::Place;

pub struct BuiltIn {
    pub name: &'static str,
    /// The file, as a user would write it.
    pub text: &'static str,
}

macro_rules! built_in {
    ($($name:literal),*) => {
        [$(BuiltIn { name: $name, text: include_str!(concat!("../../config/profiles/", $name, ".toml")) }),*]
    };
}

pub static BUILT_IN: [BuiltIn; 9] = built_in![
    "generic",
    "enercept-basic",
    "enercept-enhanced",
    "enercept-3020-basic",
    "enercept-3020-enhanced",
    "veris-h8035",
    "veris-h8036",
    "ezmeter",
    "er9"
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

    pub fn profile(&self) -> Profile {
        Profile::parse(self.name, self.text, Place::whole(self.name)).expect("the tests parse every built-in profile")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_profile_file_is_built_in_and_valid() {
        let files = std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/config/profiles")).unwrap();
        assert_eq!(files.count(), BUILT_IN.len());
        assert!(BUILT_IN.iter().all(|built_in| !built_in.profile().description.is_empty()));
    }
}
