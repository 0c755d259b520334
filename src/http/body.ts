import { Readable } from 'node:stream';
import * as parse from 'co-body';
import type { Context } from 'koa';
import { isRecord } from '../config/checks';
import { AuthError } from '../errors';

const MAX_BYTES = 1024 * 1024;
/** Parsed, a megabyte of `{}` takes some twenty times that of memory, for as long as the request lasts. */
const MAX_VALUES = 10_000;
const JSON_TYPES = ['json', '+json'];

const UNREADABLE = 'is not a valid JSON object or form';

type HasBody = { body?: unknown };

const reads = new WeakMap<Context, Promise<unknown>>();

/** The JSON or form body: what the app's parser made of it, or else our own reading, which is then shared. */
export function readBody(ctx: Context): Promise<unknown> {
  const { body: parsed } = ctx.request as HasBody;
  // A body on Node's own request, where Express keeps it, may be raw or a placeholder.
  if (parsed !== undefined && parsed !== (ctx.req as HasBody).body) return Promise.resolve(parsed);
  const read =
    reads.get(ctx) ??
    parseBody(ctx).then(
      (body) => share(ctx, body),
      (error: { status?: number }) => {
        if (error instanceof AuthError) throw error;
        // No cause: the parser's message quotes the body, which may hold a password.
        throw invalidBody(error.status === 413 ? 'is larger than 1 MiB' : UNREADABLE);
      },
    );
  reads.set(ctx, read);
  return read;
}

/** For a body that the app's own parser has failed on. */
export function unreadableBody(isTooLarge: boolean): AuthError {
  return invalidBody(isTooLarge ? 'is too large' : UNREADABLE);
}

/** The credentials of a login. A login without a body has none, and may carry them in its headers. */
export async function readBodyObject(ctx: Context): Promise<Record<string, unknown>> {
  const body = (await readBody(ctx)) ?? {};
  const isOtherType = ctx.request.length !== 0 && ctx.is([...JSON_TYPES, 'urlencoded']) === false;
  // For a type that it does not know, an app's parser leaves an empty object.
  if (isRecord(body) && !(isOtherType && Object.keys(body).length === 0)) return body;
  throw invalidBody(`must be a JSON object or a URL-encoded form${ctx.is('multipart') ? ', not multipart' : ''}`);
}

export function fieldOf(body: unknown, name: string): unknown {
  return isRecord(body) && Object.hasOwn(body, name) ? body[name] : undefined;
}

/** An app that took the body raw, such as to check a signature, keeps it so. */
function share(ctx: Context, body: unknown): unknown {
  const request = ctx.request as HasBody;
  if (body !== undefined && body !== request.body && !isRaw(request.body)) request.body = body;
  return body;
}

function isRaw(body: unknown): body is string | Uint8Array {
  return typeof body === 'string' || body instanceof Uint8Array;
}

async function parseBody(ctx: Context): Promise<unknown> {
  // Serverless platforms, and an Express app around this one, read the body first and leave it here.
  const { body: taken, readable } = ctx.req as { body?: unknown; readable: boolean };
  if (typeof taken === 'object' && taken !== null && !isRaw(taken) && !(readable && Object.keys(taken).length === 0))
    return taken;

  const format = ctx.is(JSON_TYPES) ? 'json' : ctx.is('urlencoded') ? 'form' : undefined;
  if (!format) return undefined;
  const text = (await parse.text(isRaw(taken) && !readable ? asRequest(taken) : ctx, { limit: MAX_BYTES })) as string;
  const count = format === 'json' ? countJsonValues(text) : countFormValues(text);
  if (count > MAX_VALUES) throw invalidBody(`has more than ${MAX_VALUES} values`);
  // The size is checked already, and bytes that were not UTF-8 have grown since.
  return parse[format](asRequest(format === 'form' ? withSpaces(text) : text), { limit: Infinity });
}

/** Stops just past the limit. An empty object or array counts twice. */
function countJsonValues(text: string): number {
  let count = 1;
  let isInString = false;
  for (let index = 0; index < text.length && count <= MAX_VALUES; index++) {
    const character = text[index];
    if (character === '"') isInString = !isInString;
    else if (isInString && character === '\\') index++;
    else if (!isInString && (character === ',' || character === '[' || character === '{')) count++;
  }
  return count;
}

/** Each step into a nested name, as in `a[b].c`, counts too. */
function countFormValues(text: string): number {
  let count = 0;
  for (const pair of text.split('&', MAX_VALUES + 1)) {
    count += pair.split('=', 1)[0]!.split(/[[.]|%5B/i, MAX_VALUES + 1).length;
    if (count > MAX_VALUES) break;
  }
  return count;
}

/** The form parser takes a third of a second to turn a million `+` into spaces. */
function withSpaces(form: string): Uint8Array {
  const [plus, space] = Buffer.from('+ ');
  return Buffer.from(form).map((byte) => (byte === plus ? space! : byte));
}

/** co-body parses only what it reads from a request. */
function asRequest(body: string | Uint8Array): Context {
  return { req: Object.assign(Readable.from([Buffer.from(body)]), { headers: {} }) } as unknown as Context;
}

function invalidBody(fault: string): AuthError {
  return new AuthError('INVALID_REQUEST', `The request body ${fault}`);
}
