// Package store keeps a chain's draws and checkpoints on disk, in the format of docs/store.md.
//
// Whatever the moment at which the process dies, the last complete checkpoint names a prefix of each table
// that is already synced. Nothing is changed until the checkpoint and those prefixes have been verified.
package store
