import type { ChunkPool } from '../buffer/chunk-pool.ts';
import { IllegalStateError } from '../base/errors.ts';
import { Entity } from '../message/entity.ts';
import type { Settings } from '../message/settings.ts';
import { Channel } from '../stream/channel.ts';
import { EntityStream } from '../stream/entity-stream.ts';

/** A body that cannot be had. Whatever needs its bytes meets `error`. */
export function failedBody(error: Error, pool: ChunkPool): Channel {
  const channel = Channel.empty(pool);
  channel.fail(error);
  return channel;
}

/** An entity whose bytes something else took before it was handed over. */
export function takenEntity(advice: string, settings: Settings): Entity {
  const body = failedBody(new IllegalStateError('ERR_ENTITY_CONSUMED', advice), settings.pool);
  return Entity.received(EntityStream.over(body), settings);
}
