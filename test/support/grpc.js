import { promisify } from 'node:util';
import grpc from '@grpc/grpc-js';

const same = (bytes) => bytes;
const method = (name, requestStream, responseStream) => ({
  ...{ path: `/test.Bytes/${name}`, requestStream, responseStream },
  ...{ requestSerialize: same, requestDeserialize: same, responseSerialize: same, responseDeserialize: same },
});

/** The four kinds of call, on messages that are plain bytes. */
const SERVICE = {
  echo: method('Echo', false, false),
  split: method('Split', false, true),
  join: method('Join', true, false),
  talk: method('Talk', true, true),
};

export function metadataOf(record) {
  const metadata = new grpc.Metadata();
  for (const [name, value] of Object.entries(record)) metadata.set(name, value);
  return metadata;
}

/** A server of gRPC for the test `t`. The message `fail` is an error, and `hang` gets no answer. */
export async function grpcServer(t) {
  const calls = [];
  const failure = () => ({
    code: grpc.status.NOT_FOUND,
    details: 'no café',
    metadata: metadataOf({ 'why-bin': Buffer.of(0, 255) }),
  });
  const server = new grpc.Server();
  server.addService(SERVICE, {
    echo(call, done) {
      calls.push(call);
      if (String(call.request) === 'fail') done(failure());
      else if (String(call.request) !== 'hang') done(null, call.request, metadataOf({ cost: '7' }));
    },
    split(call) {
      const words = String(call.request).split(' ');
      for (const word of words) call.write(Buffer.from(word));
      if (words.includes('fail')) call.emit('error', failure());
      else call.end();
    },
    join(call, done) {
      const pieces = [];
      call.on('data', (piece) => pieces.push(piece)).on('end', () => done(null, Buffer.concat(pieces)));
    },
    talk(call) {
      calls.push(call);
      call.write(Buffer.from('hello'));
      call.on('data', (piece) => call.write(piece)).on('end', () => call.end());
    },
  });
  const port = await promisify(server.bindAsync).call(server, '127.0.0.1:0', grpc.ServerCredentials.createInsecure());
  t.after(() => server.forceShutdown());
  return { url: `http://127.0.0.1:${port}`, calls, server };
}

/** A client of that service at `url`. Its `ask` makes a unary call. */
export function grpcClient(t, url) {
  const Stub = grpc.makeGenericClientConstructor(SERVICE, 'Bytes');
  const stub = new Stub(new URL(url).host, grpc.credentials.createInsecure(), { 'grpc.enable_http_proxy': 0 });
  t.after(() => stub.close());
  stub.ask = (message, ...rest) => promisify(stub.echo).call(stub, Buffer.from(message), ...rest);
  return stub;
}
