// Package chain runs chains side by side: it counts their steps, records their draws, keeps running sums
// over their maps, takes checkpoints, reports progress and stops on request.
package chain
