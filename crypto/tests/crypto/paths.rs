use paxledger_crypto::{Hash, MerkleMap, merkle_path, merkle_root, merkle_root_by_path};

fn hash(number: usize) -> Hash {
    Hash::tagged("leaf", &(number as u64))
}

#[test]
fn a_path_in_a_list_holds_for_its_own_place_alone() {
    for count in 1..=33 {
        let leaves: Vec<_> = (0..count).map(hash).collect();
        let root = Some(merkle_root(leaves.clone()));
        for place in 0..count {
            let path = merkle_path(leaves.clone(), place);
            for claimed in 0..count + 2 {
                let holds = merkle_root_by_path(hash(place), claimed, count, &path) == root;
                assert_eq!(holds, claimed == place);
            }
            assert_eq!(
                merkle_root_by_path(hash(place), place, count, &[&path[..], &[hash(0)]].concat()),
                None
            );
        }
    }
}

#[test]
fn no_path_in_a_map_gives_its_root_with_a_wrong_answer() {
    for count in [0, 1, 2, 3, 40] {
        let map = MerkleMap::default().with((0..count).map(|number| (hash(number), number as u32)));
        for asked in (0..60).map(hash) {
            assert_eq!(map.path(&asked).look_up(&asked), (map.root(), map.get(&asked)));
            for other in (0..60).map(|number| map.path(&hash(number))) {
                let (root, answer) = other.look_up(&asked);
                assert!(root != map.root() || answer == map.get(&asked));
            }
        }
    }
}
