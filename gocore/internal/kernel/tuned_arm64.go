package kernel

func tuned() []*Set { return []*Set{&neon} }
