import {
  type EntityProvider,
  type EntityStream,
  type EntityWriter,
  type ExceptionMapper,
  jsonProvider,
  type MessageBodyReader,
  type MessageBodyWriter,
  Providers,
  type ReadableContext,
  type ReadContext,
  readText,
  Response,
  textProvider,
  type WriteContext,
  writeText,
  XmlElement,
  XmlElementProvider,
} from 'entity-stream';
import { typeOf } from './exact.js';

declare class Foo {
  constructor(name: string);
  name: string;
}
declare class NotFound extends Error {
  constructor(id: number);
  id: number;
}

const reader: MessageBodyReader<Foo> = {
  consumes: ['text/foo'],
  priority: 1,
  isReadable: ({ type, mediaType }) => type === Foo && mediaType.parameters.has('v'),
  async readFrom(stream, context) {
    // @ts-expect-error -- a reader only looks at the headers
    context.headers.set('a', 'b');
    return new Foo(await readText(stream, context));
  },
};
const writer: MessageBodyWriter<Foo> = {
  isWriteable: (value) => value instanceof Foo,
  writeTo(foo, out, { headers }) {
    typeOf(foo).is<Foo>();
    headers.set('X-Name', foo.name);
    out.write(foo.name);
  },
};
const mapper: ExceptionMapper<RangeError> = {
  errorType: RangeError,
  toResponse: (error) => Response.status(400).entity(error.message).build(),
};
const unannotated = {
  produces: ['text/foo'] as const,
  isWriteable: (value: unknown) => value instanceof Foo,
  writeTo: (foo: Foo, out: EntityWriter, context: WriteContext) => writeText(foo.name, out, context),
};

class FooProvider implements EntityProvider<Foo> {
  consumes = ['text/foo'];
  isReadable = ({ type }: ReadableContext) => type === Foo;
  async readFrom(stream: EntityStream, context: ReadContext) {
    return new Foo(await readText(stream, context));
  }
  isWriteable(value: unknown) {
    return value instanceof Foo;
  }
  async writeTo(foo: Foo, out: EntityWriter) {
    if (!out.write(foo.name)) await out.drained();
  }
}
class NotFoundMapper implements ExceptionMapper<NotFound> {
  errorType = NotFound;
  toResponse({ id }: NotFound) {
    return Response.status(404).entity({ id }).build();
  }
}
class FooXml extends XmlElementProvider<Foo> {
  override readonly produces = ['application/foo+xml'];
  readonly priority = 10;
  unmarshal(element: XmlElement) {
    return new Foo(element.text);
  }
  async marshal(foo: Foo) {
    return new XmlElement('foo', { text: foo.name });
  }
}

const providers = Providers.builtIn
  .with(reader, writer, mapper, unannotated)
  .with(new FooProvider(), new NotFoundMapper(), new FooXml(Foo))
  .with({ isReadable: ({ type }) => type === Foo, readFrom: (stream) => stream.readLine() })
  .with({ isWriteable: (value) => value instanceof Foo, writeTo: (foo: Foo, out) => void out.write(foo.name) })
  .with({ errorType: NotFound, toResponse: (error: NotFound) => Response.status(404).entity(error.id).build() })
  .with({ ...textProvider, priority: 1 })
  .without(jsonProvider, mapper);
typeOf(providers).is<Providers>();

// @ts-expect-error -- half a reader
providers.with({ isReadable: () => true });
// @ts-expect-error -- the class, not an instance
providers.with(FooProvider);
// @ts-expect-error -- a builder is not a response
providers.with({ errorType: RangeError, toResponse: () => Response.status(400) });
// @ts-expect-error -- the wrong value
export const wrong: MessageBodyReader<Foo> = { isReadable: () => true, readFrom: () => 7 };
// @ts-expect-error -- internal
void providers.readerFor;
// @ts-expect-error -- internal
void Response.ok().build().entity;

// A program that makes its own context need not name the limits of formats that it does not read.
export const limits: ReadContext['limits'] = { codings: 1, formFields: 1, xmlDepth: 1, xmlNodes: 1, xmlAttributes: 1 };
