//! Measures a hierarchy without recursion, so that no input can overflow the stack.

use std::hash::Hash;

use foldhash::{HashMap, HashMapExt};

/// The length of the longest way from each node up to a root, given `(child, parent)` links.
///
/// Fails with the position of a link that is in a cycle or below one.
pub(super) fn depths<N: Copy + Eq + Hash>(links: &[(N, N)]) -> Result<HashMap<N, usize>, usize> {
    let mut children = HashMap::<N, Vec<N>>::new();
    let mut parents_left = HashMap::<N, usize>::new();
    for &(child, parent) in links {
        children.entry(parent).or_default().push(child);
        *parents_left.entry(child).or_default() += 1;
    }
    let mut level: Vec<N> = children.keys().copied().filter(|node| !parents_left.contains_key(node)).collect();
    let mut depths = HashMap::new();
    let mut depth = 0;
    while !level.is_empty() {
        for node in std::mem::take(&mut level) {
            depths.insert(node, depth);
            for &child in children.get(&node).into_iter().flatten() {
                if *parents_left.entry(child).and_modify(|left| *left -= 1).or_default() == 0 {
                    level.push(child);
                }
            }
        }
        depth += 1;
    }
    links.iter().position(|(_, parent)| !depths.contains_key(parent)).map_or(Ok(depths), Err)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_longest_way_counts() {
        let depths = depths(&[('c', 'a'), ('c', 'b'), ('b', 'a')]).unwrap();
        assert_eq!(['a', 'b', 'c'].map(|node| depths[&node]), [0, 1, 2]);
    }

    #[test]
    fn a_cycle_is_found() {
        assert_eq!(depths(&[('b', 'a'), ('b', 'c'), ('c', 'b')]), Err(1));
        assert_eq!(depths(&[('a', 'a')]), Err(0));
    }
}
