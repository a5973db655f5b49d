import { IllegalStateError } from '../base/errors.ts';
import { type EntityType, typeName } from '../providers/entity-type.ts';
import type { Channel } from '../stream/channel.ts';

const BUFFER_FIRST = 'Call bufferEntity() before the first read to use it again';

function consumed(message: string): IllegalStateError {
  return new IllegalStateError('ERR_ENTITY_CONSUMED', message);
}

export function alreadyRead(type: EntityType, isCached: boolean): IllegalStateError {
  const orCached = isCached ? ', or getEntity() for the value that was read' : '';
  return consumed(`The entity was already read as ${typeName(type)}. ${BUFFER_FIRST}${orCached}.`);
}

export function alreadyTaken({ state, position }: Channel): IllegalStateError {
  const what =
    state === 'closed'
      ? 'was closed'
      : state === 'consumed'
        ? 'was already read to its end'
        : `has already given ${position} bytes`;
  return consumed(`The entity's stream ${what}. ${BUFFER_FIRST}, or peek() to look without taking.`);
}

export function alreadySent(): IllegalStateError {
  return consumed('The entity was already sent on. Call bufferEntity() before the first send to use it again.');
}

export function alreadyMoved(): IllegalStateError {
  return consumed('Response.fromResponse() has taken over the entity. Use the response that it built.');
}

export function messageClosed(): IllegalStateError {
  return new IllegalStateError('ERR_ENTITY_CLOSED', 'The message was closed. Use its entity before close().');
}

export function stillBuffering(): IllegalStateError {
  return new IllegalStateError('ERR_ENTITY_BUSY', 'The entity is still being buffered. Await bufferEntity() first.');
}

export function stillPreviewing(): IllegalStateError {
  return new IllegalStateError(
    'ERR_ENTITY_BUSY',
    'The entity is still being previewed. Await preview() first, and inside its function use the copy.',
  );
}

export function notStream(): IllegalStateError {
  return new IllegalStateError(
    'ERR_ENTITY_NOT_STREAM',
    'This message was built with a value, so it has no bytes to read. Call getEntity() for the value.',
  );
}
