package diskcache

// Has reports, without reading the disk, whether Get may find a value.
func (c *Cache) Has(key string) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.index[key] != nil
}
