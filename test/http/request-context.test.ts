import { Agent, request } from 'node:http';
import { connect } from 'node:net';
import { setImmediate as nextTurn } from 'node:timers/promises';
import koaMulter from '@koa/multer';
import { expect } from 'chai';
import multer from 'multer';
import { Body, Get, JsonController, Post, UploadedFile, UseBefore } from 'routing-controllers';
import { JwtOptional, JwtRequired, Public } from 'routing-controllers-jwt';
import { createAuth, serve, times } from '../support/app';
import { afterTest } from '../support/cleanup';
import { answering, appWith, createServer, either, webOf } from '../support/framework';
import { eventually } from '../support/stores';

const loaders = { UserLoader: { load: (identity) => ({ name: identity }) } };
const callerIn = (auth) => [auth.currentUser()?.name ?? null, auth.currentToken()?.identity ?? null];

/** Holds a request until a second one comes, whose code then lets both go on. */
function inPairs() {
  let waiting;
  const meet = (goOn) => {
    if (!waiting) return void (waiting = goOn);
    waiting();
    waiting = undefined;
    goOn();
  };
  return either(
    (_ctx, next) => new Promise((resolve) => meet(() => resolve(next()))),
    (_req, _res, next) => meet(next),
  );
}

async function start() {
  const { auth } = createAuth({ requestContext: true, loaders });
  const service = async () => (await nextTurn(), callerIn(auth));

  @JsonController()
  class Routes {
    @Get('/me') @JwtOptional() me() {
      return service();
    }
    @Get('/public') @Public() open() {
      return service();
    }
    @Post('/json') @JwtRequired() json(@Body() _body) {
      return service();
    }
    @Post('/upload') @JwtRequired() upload(@UploadedFile('file') _file) {
      return service();
    }
    @Get('/paired') @JwtOptional() @UseBefore(pairing) paired() {
      return service();
    }
    @Get('/paired-public') @Public() @UseBefore(pairing) pairedPublic() {
      return service();
    }
  }
  for (const method of ['json', 'upload'])
    Reflect.defineMetadata('design:paramtypes', [Object], Routes.prototype, method);
  return { auth, ...(await serve(createServer(auth, { controllers: [Routes] }))) };
}
const pairing = inPairs();

function upload(url, token) {
  const body = new FormData();
  body.set('file', new Blob([Buffer.alloc(300_000)]), 'a.bin');
  return fetch(url, { method: 'POST', body, headers: { authorization: `Bearer ${token}` } }).then((each) =>
    each.json(),
  );
}

describe('requestContext', () => {
  it('is needed, and gives nothing outside a request', () => {
    for (const method of ['currentUser', 'currentToken'])
      expect(() => createAuth().auth[method]()).to.throw('requestContext: true');
    expect(callerIn(createAuth({ requestContext: true }).auth)).to.eql([null, null]);
  });

  it('gives each of many parallel requests its own caller, through body parsing and uploads', async () => {
    const { auth, url, get, post } = await start();
    await times(30, async (index) => {
      const [name, token] = [`user${index}`, await auth.createAccessToken(`user${index}`)];
      expect((await get('/me', { token })).body).to.eql([name, name]);
      expect((await post('/json', { token, json: { text: 'x'.repeat(90_000) } })).body).to.eql([name, name]);
      expect(await upload(`${url}/upload`, token)).to.eql([name, name]);
      expect((await get('/public', { token })).body).to.eql([null, null]);
    });
  });

  it('leaves no caller on a connection that is kept alive', async () => {
    const { auth, url } = await start();
    const agent = new Agent({ keepAlive: true, maxSockets: 1 });
    afterTest(() => agent.destroy());
    const headers = {
      authorization: `Bearer ${await auth.createAccessToken('ada')}`,
      'content-type': 'application/json',
    };
    const ask = (path, options = {}, body?) =>
      new Promise((resolve) => {
        const sent = request(url + path, { agent, ...options }, async (response) =>
          resolve([sent.reusedSocket, JSON.parse(Buffer.concat(await response.toArray()))[0]]),
        ).end(body);
      });
    const answers = [await ask('/json', { method: 'POST', headers }, '{}'), await ask('/me'), await ask('/public')];
    expect(answers).to.eql([
      [false, 'ada'],
      [true, null],
      [true, null],
    ]);
  });

  it('gives no neighbour’s caller when a queue runs one request from another', async () => {
    const { auth, get } = await start();
    const callers = [
      ['/paired', 'ada'],
      ['/paired', 'bob'],
      ['/paired', null],
      ['/paired-public', null],
    ];
    for (const pair of callers.flatMap((one) => callers.map((other) => [one, other]))) {
      const asked = pair.map(async ([path, name]) =>
        get(path, { token: name ? await auth.createAccessToken(name) : undefined }),
      );
      expect((await Promise.all(asked)).map(({ body }) => body[0])).to.eql(pair.map(([, name]) => name));
    }
  });

  it('gives each of two pipelined requests its own caller when its answer is finished', async () => {
    const { auth } = createAuth({ requestContext: true, loaders });
    const seen = [];
    const logging = answering((state, target) => {
      for (const event of ['finish', 'close'])
        (target.res ?? target).on(event, () => seen.push([state.user.name, callerIn(auth)[0]]));
    });
    const { url } = await serve(appWith(webOf(auth).guard(), logging));
    const socket = connect(Number(new URL(url).port), '127.0.0.1').resume();
    afterTest(() => socket.destroy());
    const tokens = await Promise.all(['ada', 'bob'].map((name) => auth.createAccessToken(name)));
    socket.write(tokens.map((token) => `GET / HTTP/1.1\r\nHost: a\r\nAuthorization: Bearer ${token}\r\n\r\n`).join(''));
    await eventually(() => seen.length === 4);
    expect(seen.filter(([name, caller]) => name !== caller)).to.eql([]);
  });

  it('holds behind a guard, through an upload', async () => {
    const { auth } = createAuth({ requestContext: true, loaders });
    const files = either(koaMulter, multer)().single('file');
    const { url } = await serve(
      appWith(
        webOf(auth).guard(),
        files,
        answering(() => callerIn(auth)),
      ),
    );
    await times(10, async (index) => {
      expect(await upload(url, await auth.createAccessToken(index))).to.eql([`${index}`, `${index}`]);
    });
  });
});
