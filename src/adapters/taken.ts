import { ChunkBuffer } from '../buffer/chunk-buffer.ts';
import { IllegalStateError } from '../errors.ts';
import { Entity } from '../message/entity.ts';
import type { Settings } from '../message/settings.ts';
import { Channel } from '../stream/channel.ts';
import { EntityStream } from '../stream/entity-stream.ts';

/** An entity whose bytes something else took before it was handed over. Whatever needs them meets `advice`. */
export function takenEntity(advice: string, settings: Settings): Entity {
  const channel = new Channel(new ChunkBuffer(settings.pool));
  channel.fail(new IllegalStateError('ERR_ENTITY_CONSUMED', advice));
  return Entity.received(EntityStream.over(channel), settings);
}
