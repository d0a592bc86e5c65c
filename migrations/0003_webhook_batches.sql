-- The last event of the batch that is being delivered, so that a repeat holds the same events.
ALTER TABLE webhook_cursors ADD batch_end bigint;
