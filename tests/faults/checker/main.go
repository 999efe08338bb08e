// Command checker reads a history of versioned registers, one JSON operation a line, and prints
// Porcupine's verdict: Ok, Illegal, or Unknown if it ran out of time.
package main

import (
	"encoding/json"
	"fmt"
	"log"
	"math"
	"os"
	"time"

	"github.com/anishathalye/porcupine"
)

const (
	anyVersion = -1
	limit      = 2 * time.Minute
)

type operation struct {
	Key      int
	Kind     string // read or write
	Value    string // written or seen
	Expected int    // the version on which a write is conditional
	Outcome  string // ok, bad-version, or applied: it took effect, but no reply came
	Version  int    // in the reply
	Called   int64
	Returned int64
}

type register struct {
	value   string
	version int
}

func step(state, input, _ interface{}) (bool, interface{}) {
	now, op := state.(register), input.(operation)
	if op.Kind == "read" {
		return now == register{op.Value, op.Version}, now
	}
	allowed := op.Expected == anyVersion || op.Expected == now.version
	if op.Outcome == "bad-version" {
		return !allowed, now
	}
	next := register{op.Value, now.version + 1}
	return allowed && (op.Outcome == "applied" || op.Version == next.version), next
}

func byKey(history []porcupine.Operation) (parts [][]porcupine.Operation) {
	keys := map[int][]porcupine.Operation{}
	for _, op := range history {
		key := op.Input.(operation).Key
		keys[key] = append(keys[key], op)
	}
	for _, part := range keys {
		parts = append(parts, part)
	}
	return parts
}

func main() {
	var history []porcupine.Operation
	for input := json.NewDecoder(os.Stdin); input.More(); {
		var op operation
		if err := input.Decode(&op); err != nil {
			log.Fatalf("operation %d: %v", len(history)+1, err)
		}
		if op.Outcome == "applied" {
			op.Returned = math.MaxInt64
		}
		history = append(history, porcupine.Operation{Input: op, Call: op.Called, Return: op.Returned})
	}
	if len(history) == 0 {
		log.Fatal("the history is empty")
	}
	model := porcupine.Model{
		Partition: byKey,
		Init:      func() interface{} { return register{} },
		Step:      step,
	}
	fmt.Println(porcupine.CheckOperationsTimeout(model, history, limit))
}
