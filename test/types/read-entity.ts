import {
  arrayOf,
  type EntityOf,
  EntityStream,
  type EntityType,
  type Request,
  type Response,
  type StandardSchema,
  XmlElement,
} from 'entity-stream';
import * as v from 'valibot';
import { z } from 'zod';
import { typeOf } from './exact.js';

declare const message: Request | Response;

typeOf(await message.readEntity(String)).is<string>();
typeOf(await message.readEntity(Number)).is<number>();
typeOf(await message.readEntity(Boolean)).is<boolean>();
typeOf(await message.readEntity(BigInt)).is<bigint>();
typeOf(await message.readEntity(Uint8Array)).is<Uint8Array>();
typeOf(await message.readEntity(Buffer)).is<Buffer>();
typeOf(await message.readEntity(Object)).is<unknown>();
typeOf(await message.readEntity(Array)).is<unknown[]>();
typeOf(await message.readEntity(URLSearchParams)).is<URLSearchParams>();
typeOf(await message.readEntity(XmlElement)).is<XmlElement>();
typeOf(await message.readEntity(EntityStream)).is<EntityStream>();
typeOf(await message.text()).is<string>();
typeOf(await message.json()).is<unknown>();
typeOf(await message.bytes()).is<Uint8Array>();

declare class Order {
  id: number;
  static fromJSON(json: { id: number }): Order;
}
declare class Later {
  private constructor();
  at: Date;
  static fromJSON(json: unknown): Promise<Later>;
}
declare abstract class Shape {
  static fromJSON(this: void, json: unknown): { radius: number } | { side: number };
}
declare class Registered {
  constructor(name: string);
  name: string;
  static element: string;
}

typeOf(await message.readEntity(Order)).is<Order>();
typeOf(message.readEntity(Later)).is<Promise<Later>>();
typeOf(await message.readEntity(Shape)).is<{ radius: number } | { side: number }>();
typeOf(await message.readEntity(Registered, { annotations: ['strict'] })).is<Registered>();
typeOf(await message.readEntity({ fromJSON: (json: unknown) => new Date(String(json)) })).is<Date>();

// An inherited fromJSON gives what it declares, and the subclass if it is generic in `this`.
declare class RushOrder extends Order {
  due: Date;
}
declare class Model {
  saved: boolean;
  static fromJSON<T extends Model>(this: new () => T, json: unknown): T;
}
declare class User extends Model {
  name: string;
}
declare class Stored {
  static fromJSON<T>(this: new () => T, json: unknown): Promise<T>;
}
declare class Invoice extends Stored {
  total: number;
}

typeOf(await message.readEntity(RushOrder)).is<Order>();
typeOf(await message.readEntity(User)).is<User>();
typeOf(await message.readEntity(Invoice)).is<Invoice>();

const zodOrder = z.object({ id: z.string().transform(Number), note: z.string().optional() });
const valibotOrder = v.object({ id: v.pipe(v.string(), v.transform(Number)) });
declare const byHand: StandardSchema<Date>;

typeOf(await message.readEntity(zodOrder)).is<z.output<typeof zodOrder>>();
typeOf(await message.readEntity(z.array(z.string()))).is<string[]>();
typeOf(await message.readEntity(z.string().nullish())).is<string | null | undefined>();
typeOf(await message.readEntity(valibotOrder)).is<{ id: number }>();
typeOf(
  await message.readEntity(
    v.pipeAsync(
      v.string(),
      v.transformAsync(async (text) => text.length),
    ),
  ),
).is<number>();
typeOf(await message.readEntity(byHand)).is<Date>();

typeOf(await message.readEntity(arrayOf(String))).is<string[]>();
typeOf(await message.readEntity(arrayOf(Boolean))).is<boolean[]>();
typeOf(await message.readEntity(arrayOf(Object))).is<unknown[]>();
typeOf(await message.readEntity(arrayOf(Order))).is<Order[]>();
typeOf(await message.readEntity(arrayOf(Later))).is<Later[]>();
typeOf(await message.readEntity(arrayOf(User))).is<User[]>();
typeOf(await message.readEntity(arrayOf(valibotOrder))).is<{ id: number }[]>();
typeOf(await message.readEntity(arrayOf(arrayOf(zodOrder)))).is<z.output<typeof zodOrder>[][]>();

// The inference passes through an application's own generic function.
const read = <T extends EntityType>(type: T): Promise<EntityOf<T>> => message.readEntity(type);
typeOf(await read(Order)).is<Order>();

// @ts-expect-error -- the name of a type
await message.readEntity('json');
// @ts-expect-error -- an array is not arrayOf()
await message.readEntity([Order]);
// @ts-expect-error -- an instance
await message.readEntity(new Order());
