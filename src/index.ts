export { IllegalStateError, NoContentError, ProcessingError, WebApplicationError } from './errors.ts';
export { ChunkPool } from './buffer/chunk-pool.ts';
export { EntityStream } from './stream/entity-stream.ts';
export { EntityWriter } from './stream/entity-writer.ts';
