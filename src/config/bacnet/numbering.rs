//! The instances of BACnet objects. A BMS stores them, so nothing here may ever change.
//!
//! A point's number follows from its name alone, and so stays when a profile gains, loses or reorders points.

use std::collections::{BTreeMap, BTreeSet};

use crate::profile::{Profile, STANDARD};

/// Without a virtual network, each meter has a block of this many instances.
const BLOCK_SIZE: u32 = 10_000;
pub const LAST_BLOCK: u32 = 418;
/// The numbers below it are for the standard points.
const FIRST_HASHED: u32 = 100;

/// The first instance of a meter's block. `offset` is how far its `bacnet_id` lies above the gateway's.
pub fn block(offset: Option<u32>, unit: u32) -> u32 {
    offset.filter(|&offset| offset <= LAST_BLOCK).unwrap_or(unit) * BLOCK_SIZE
}

/// One for each of the `names`, which differ.
///
/// Names that draw the same number all draw again, and nobody gets it. Otherwise a new point could take over the
/// instance of an old one, and a BMS would log one quantity as another.
pub fn point_numbers(names: &[&str]) -> Vec<u32> {
    let (mut numbers, mut spent) = (vec![0; names.len()], BTreeSet::new());
    let mut open: Vec<usize> = (0..names.len()).collect();
    for attempt in 0.. {
        let mut drawn: BTreeMap<u32, Vec<usize>> = BTreeMap::new();
        for index in open.drain(..) {
            drawn.entry(draw(names[index], attempt)).or_default().push(index);
        }
        for (number, rivals) in drawn {
            match (spent.insert(number), &rivals[..]) {
                (true, &[only]) => numbers[only] = number,
                _ => open.extend(rivals),
            }
        }
        if open.is_empty() {
            break;
        }
    }
    numbers
}

fn draw(name: &str, attempt: u32) -> u32 {
    if let Some(position) = STANDARD.iter().position(|standard| standard.name == name) {
        return position as u32 + 1;
    }
    // FNV-1a. With a CRC, two names that meet once would meet in every attempt.
    let hash = format!("{attempt}.{name}")
        .bytes()
        .fold(0x811C_9DC5_u32, |hash, byte| (hash ^ u32::from(byte)).wrapping_mul(0x0100_0193));
    FIRST_HASHED + hash % (BLOCK_SIZE - FIRST_HASHED)
}

/// Of points whose numbers depend on one another.
pub fn warning(profile: &Profile) -> Option<String> {
    let names: Vec<&str> =
        profile.points.numbers().into_iter().map(|it| profile.points.all()[it].name.as_str()).collect();
    let numbered = names.iter().zip(point_numbers(&names));
    let moved: Vec<&str> = numbered.filter(|&(name, number)| number != draw(name, 0)).map(|(&name, _)| name).collect();
    (!moved.is_empty()).then(|| {
        format!(
            "the names {} lead to the same BACnet instances, so these points have others; before a BMS stores those, rename one of each pair",
            moved.join(", ")
        )
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::profile::BUILT_IN;

    #[test]
    fn the_numbers_are_those_of_the_first_release_with_bacnet() {
        let names = ["voltage_ln", "power", "energy_import", "ct_size", "energy_net", "thd_voltage_a"];
        assert_eq!(point_numbers(&names), [1, 14, 33, 44, 8911, 9460]);
    }

    #[test]
    fn no_number_in_a_built_in_profile_depends_on_another_point() {
        let warnings: Vec<_> = BUILT_IN.iter().filter_map(|it| Some((it.name, warning(&it.profile())?))).collect();
        assert_eq!(warnings, []);
    }

    #[test]
    fn further_points_never_take_over_a_number() {
        let names: Vec<String> = (0..2000).map(|index| format!("point_{index}")).collect();
        let names: Vec<&str> = names.iter().map(String::as_str).collect();
        let (before, after) = (point_numbers(&names[1900..]), point_numbers(&names));
        assert_eq!(after.iter().collect::<BTreeSet<_>>().len(), names.len());
        assert!(after.iter().all(|number| (FIRST_HASHED..BLOCK_SIZE).contains(number)));
        for (index, number) in before.iter().enumerate().filter(|&(index, &it)| it == draw(names[1900 + index], 0)) {
            assert!(after.iter().position(|it| it == number).is_none_or(|owner| owner == 1900 + index));
        }
    }
}
