//go:build integration

package it

import (
	"testing"

	"github.com/hibase-db/hibase/internal/store"
	"github.com/hibase-db/hibase/internal/store/storetest"
	"github.com/hibase-db/hibase/internal/testkit/testcluster"
)

func TestHBaseContract(t *testing.T) {
	storetest.Run(t, func(t *testing.T) store.Store { return testcluster.HBase(t) })
}
