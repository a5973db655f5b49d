import { checkLimit } from '../base/arguments.ts';
import { overLimit, Passage } from '../relay/passage.ts';
import { Channel } from '../stream/channel.ts';
import type { Entity } from './entity.ts';
import { splice } from './looking/looking.ts';

/** Bounds `entity` to `bytes`, on the wire and wherever it is decoded. */
export function limit(entity: Entity, bytes: number): void {
  checkLimit('The argument of limit()', bytes);
  const stream = entity.streamToLookAt();
  const { settings } = entity;
  entity.settings = { ...settings, limit: Math.min(settings.limit, bytes) };
  if (stream === undefined) return;

  const { received, declaredLength, knownLength } = stream.channel;
  if (Math.max(received, declaredLength) > bytes) {
    const error = overLimit(bytes);
    const { channel } = entity.isBuffered ? entity.replace(Channel.empty(settings.pool)) : stream;
    channel.abort(error);
    throw channel.restate(error);
  }
  // A channel holds its source to a length that it knows.
  if (knownLength < 0 && !entity.isBuffered) splice(stream, new Passage(stream.channel, bytes));
}
