import { arrayOf, type Part, type Request, type ServerSentEvent } from 'entity-stream';
import { z } from 'zod';
import { typeOf } from './exact.js';

declare const request: Request;

for await (const event of request.events()) typeOf(event).is<ServerSentEvent>();
for await (const value of request.jsonLines()) typeOf(value).is<unknown>();
for await (const value of request.jsonLines(z.object({ id: z.number() }))) typeOf(value).is<{ id: number }>();
for await (const value of request.jsonLines(arrayOf(String))) typeOf(value).is<string[]>();
for await (const part of request.parts()) typeOf(await part.preview((copy) => copy)).is<Part>();
typeOf(await request.readEntity(FormData)).is<FormData>();
