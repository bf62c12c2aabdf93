//! A trie whose versions share their nodes, so that a change costs the paths that it touches.

use std::cmp::Ordering;
use std::sync::Arc;

use super::Hasher;
use super::node::{self, EMPTY_TRIE, HASH_BYTES, Value, nibble};

/// What making a node counts for, beside its own bytes.
const NODE_WORK_BYTES: usize = 64;

#[derive(Clone, Default)]
pub(crate) struct Tree(Option<Arc<Node>>);

/// All keys below it begin with the first `depth` nibbles of `key`.
#[derive(Clone)]
pub(super) struct Node {
    pub key: Arc<[u8]>,
    pub depth: usize,
    pub value: Option<Value>,
    children: Vec<Arc<Node>>,
    /// The first nibble that is its own. It and the next two are set when the node gets its place.
    start: usize,
    pub encoded_len: usize,
    /// Its encoding if that is shorter than a hash, and else the hash.
    reference: [u8; HASH_BYTES],
}

impl Node {
    fn new(key: Arc<[u8]>, depth: usize, value: Option<Value>) -> Node {
        Node { key, depth, value, children: Vec::new(), start: 0, encoded_len: 0, reference: [0; HASH_BYTES] }
    }

    pub fn reference(&self) -> &[u8] {
        &self.reference[..self.encoded_len.min(HASH_BYTES)]
    }

    pub fn hash(&self, hash: Hasher) -> [u8; 32] {
        if self.encoded_len < HASH_BYTES { hash(self.reference()) } else { self.reference }
    }

    /// How many of its first nibbles another key has too.
    fn shared(&self, key: &[u8]) -> usize {
        let bytes = self.key.iter().zip(key).take(self.depth.div_ceil(2)).take_while(|(a, b)| a == b).count();
        let half = self.key.get(bytes).zip(key.get(bytes)).is_some_and(|(a, b)| a >> 4 == b >> 4);
        self.depth.min(2 * bytes + usize::from(half))
    }

    /// Whether a key comes before all keys that could be below this node, is one of them, or comes after.
    fn place_of(&self, key: &[u8]) -> Ordering {
        match self.shared(key) {
            shared if shared == self.depth => Ordering::Equal,
            shared if shared == 2 * key.len() => Ordering::Less,
            shared => nibble(key, shared).cmp(&nibble(&self.key, shared)),
        }
    }
}

impl Drop for Node {
    fn drop(&mut self) {
        while let Some(child) = self.children.pop() {
            if let Some(mut child) = Arc::into_inner(child) {
                self.children.append(&mut child.children);
            }
        }
    }
}

/// What [`Tree::changed`] gives.
pub(crate) struct Changed {
    pub tree: Tree,
    pub hashed_bytes: u64,
    /// Old nodes with no change below them, which were encoded again because a parent came or went.
    pub(super) moved: Vec<Arc<Node>>,
}

impl Tree {
    pub fn root(&self, hash: Hasher) -> [u8; 32] {
        self.0.as_ref().map_or_else(|| hash(EMPTY_TRIE), |root| root.hash(hash))
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_none()
    }

    /// The nodes that a search for the first `nibbles` of `key` reads, from the root on.
    pub(super) fn path<'a>(&'a self, key: &'a [u8], nibbles: usize) -> impl Iterator<Item = &'a Node> {
        std::iter::successors(self.0.as_deref(), move |node| {
            let is_below =
                node.depth < nibbles && (node.start..node.depth).all(|at| nibble(key, at) == nibble(&node.key, at));
            let wanted = is_below.then(|| nibble(key, node.depth))?;
            node.children.iter().map(|child| &**child).find(|child| nibble(&child.key, node.depth) == wanted)
        })
    }

    /// `changes` are in the order of their keys, each once. `None` removes a key.
    pub fn changed<K: AsRef<[u8]>>(
        &self,
        changes: impl IntoIterator<Item = (K, Option<Value>)>,
        hash: Hasher,
    ) -> Changed {
        let mut builder = Builder { open: Vec::new(), hash, hashed_bytes: 0, moved: Vec::new() };
        let (mut changes, mut to_visit) = (changes.into_iter().peekable(), Vec::from_iter(&self.0));
        while let Some(node) = to_visit.pop() {
            builder.hashed_bytes += node.depth as u64 / 16;
            while let Some(change) = changes.next_if(|(key, _)| node.place_of(key.as_ref()).is_lt()) {
                builder.add_change(change);
            }
            if changes.peek().is_none_or(|(key, _)| node.place_of(key.as_ref()).is_gt()) {
                builder.add(Piece::Kept(Arc::clone(node)));
                continue;
            }
            match changes.next_if(|(key, _)| 2 * key.as_ref().len() == node.depth) {
                Some(change) => builder.add_change(change),
                None if node.value.is_some() => {
                    builder.add(Piece::New(Node::new(Arc::clone(&node.key), node.depth, node.value.clone())));
                }
                None => {}
            }
            to_visit.extend(node.children.iter().rev());
        }
        changes.for_each(|change| builder.add_change(change));
        builder.finish()
    }
}

enum Piece {
    Kept(Arc<Node>),
    New(Node),
}

impl Piece {
    fn node(&self) -> &Node {
        match self {
            Piece::Kept(node) => node,
            Piece::New(node) => node,
        }
    }
}

/// Builds a tree from values and whole subtrees, which come in the order of their keys.
struct Builder {
    /// The path to the last piece. Only that last one can be a kept subtree.
    open: Vec<Piece>,
    hash: Hasher,
    hashed_bytes: u64,
    moved: Vec<Arc<Node>>,
}

impl Builder {
    fn add_change(&mut self, (key, value): (impl AsRef<[u8]>, Option<Value>)) {
        if value.is_some() {
            self.add(Piece::New(Node::new(key.as_ref().into(), 2 * key.as_ref().len(), value)));
        }
    }

    fn add(&mut self, piece: Piece) {
        let fork = self.open.last().map_or(0, |last| last.node().shared(&piece.node().key));
        while let Some(done) = self.open.pop_if(|last| last.node().depth > fork) {
            if self.open.last().is_none_or(|parent| parent.node().depth < fork) {
                self.open.push(Piece::New(Node::new(Arc::clone(&done.node().key), fork, None)));
            }
            self.attach(done);
        }
        self.open.push(piece);
    }

    fn finish(mut self) -> Changed {
        let mut root = None;
        while let Some(done) = self.open.pop() {
            root = self.attach(done);
        }
        Changed { tree: Tree(root), hashed_bytes: self.hashed_bytes, moved: self.moved }
    }

    /// Makes it a child of the last open node. If there is none, it is the root, and is given back.
    fn attach(&mut self, piece: Piece) -> Option<Arc<Node>> {
        let start = self.open.last().map_or(0, |parent| parent.node().depth + 1);
        let node = match piece {
            Piece::Kept(node) if node.start == start => node,
            Piece::Kept(node) => {
                self.moved.push(Arc::clone(&node));
                self.place(Node::clone(&node), start)
            }
            Piece::New(node) => self.place(node, start),
        };
        let Some(Piece::New(parent)) = self.open.last_mut() else { return Some(node) };
        parent.children.push(node);
        None
    }

    fn place(&mut self, mut node: Node, start: usize) -> Arc<Node> {
        let children = node.children.iter().map(|child| (nibble(&child.key, node.depth), child.reference()));
        let encoded = node::encode(&node.key, start..node.depth, node.value.as_ref(), children);
        self.hashed_bytes += (encoded.len() + NODE_WORK_BYTES) as u64;
        (node.start, node.encoded_len) = (start, encoded.len());
        match encoded.len() {
            len @ ..HASH_BYTES => node.reference[..len].copy_from_slice(&encoded),
            _ => node.reference = (self.hash)(&encoded),
        }
        Arc::new(node)
    }
}
