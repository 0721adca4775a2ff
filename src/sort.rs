//! Sorting for code that seldom runs.
//!
//! The standard library compiles about 5 kB for each place that sorts. These places share one copy.

use std::cmp::Ordering;

/// Equal items keep their order.
pub fn by_key<T, K: Ord>(items: &mut [T], key: impl Fn(&T) -> K) {
    by(items, |a, b| key(a).cmp(&key(b)));
}

/// Equal items keep their order.
pub fn by<T>(items: &mut [T], compare: impl Fn(&T, &T) -> Ordering) {
    let mut places = places_when_sorted(items.len(), &|a, b| compare(&items[a], &items[b]));
    for index in 0..items.len() {
        while places[index] != index {
            let place = places[index];
            items.swap(index, place);
            places.swap(index, place);
        }
    }
}

fn places_when_sorted(len: usize, compare: &dyn Fn(usize, usize) -> Ordering) -> Vec<usize> {
    let mut sorted: Vec<usize> = (0..len).collect();
    sorted.sort_by(|&a, &b| compare(a, b));
    let mut places = vec![0; len];
    for (place, index) in sorted.into_iter().enumerate() {
        places[index] = place;
    }
    places
}

#[cfg(test)]
mod tests {
    proptest::proptest! {
        #[test]
        fn it_sorts_as_the_standard_library_does(mut items: Vec<(u8, u16)>) {
            let mut expected = items.clone();
            expected.sort_by_key(|&(key, _)| key % 8);
            super::by_key(&mut items, |&(key, _)| key % 8);
            assert_eq!(items, expected);
        }
    }
}
