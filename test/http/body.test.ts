import { gzipSync } from 'node:zlib';
import { expect } from 'chai';
import { Authenticator, createAuth, outcomeOf, startApp, times } from '../support/app';
import { createServer, handlerOf } from '../support/framework';
import { clientFor, listen } from '../support/http';
import { startWorker } from '../support/processes';
import { sqliteFile } from '../support/stores';

const credentials = { username: 'ada', password: 'correct' };

async function startLogin() {
  const bodies = [];
  const authenticate = (body) => (bodies.push(body), Authenticator.authenticate(body));
  const app = await startApp({ routes: '/auth', loaders: { Authenticator: { authenticate } } });
  return { bodies, logIn: (request) => app.post('/auth/login', request) };
}

describe('a login’s body', () => {
  it('is refused with more than 10,000 values, however they are packed', async () => {
    const { logIn, bodies } = await startLogin();
    const many = { ...credentials, escaped: '\\', quoted: '"', list: Array(10_000).fill(0) };
    const json = { 'content-type': 'application/json' };
    for (const request of [
      { json: many },
      { body: gzipSync(JSON.stringify(many)), headers: { ...json, 'content-encoding': 'gzip' } },
      { body: `{"a":${'['.repeat(10_000)}${']'.repeat(10_000)}}`, headers: json },
      { form: { [`a${'[b]'.repeat(10_000)}`]: '1' } },
      { form: Array(10_001).fill(['a', '1']) },
    ]) {
      const response = await logIn(request);
      expect([outcomeOf(response), response.body.msg]).to.eql([
        '400 INVALID_REQUEST',
        'The request body has more than 10000 values',
      ]);
    }
    expect(bodies).to.eql([]);
  });

  it('may hold any text, and thousands of values', async () => {
    const { logIn, bodies } = await startLogin();
    const json = { ...credentials, text: '"[{,李'.repeat(50_000), list: Array(9000).fill(0) };
    expect(outcomeOf(await logIn({ json }))).to.equal('200');
    const form = { ...credentials, 'a name': '1 + 1 [.'.repeat(20_000) };
    expect(outcomeOf(await logIn({ form }))).to.equal('200');
    expect(bodies).to.eql([json, form]);
  });

  it('cannot exhaust a 256 MB heap while a slow Authenticator holds twenty', async () => {
    const config = { file: sqliteFile(), options: { throttle: false }, loginDelay: 2000 };
    const worker = await startWorker(config, { NODE_OPTIONS: '--max-old-space-size=256' });
    const objects = (count) => Array(count).fill({});
    const floods = [{ list: objects(330_000) }, { list: objects(4900), pad: '李'.repeat(300_000) }];
    const outcomes = await times(40, async (i) => outcomeOf(await worker.post('/login', { json: floods[i % 2] })));
    expect(outcomes.sort()).to.eql([
      ...Array(20).fill('400 INVALID_REQUEST'),
      ...Array(20).fill('401 INVALID_CREDENTIALS'),
    ]);
  });

  it('is told that multipart is not read', async () => {
    const { logIn, bodies } = await startLogin();
    const { body } = await logIn({ body: '--x--\r\n', headers: { 'content-type': 'multipart/form-data; boundary=x' } });
    expect([body.code, bodies]).to.eql(['INVALID_REQUEST', []]);
    expect(body.msg).to.match(/JSON.*URL-encoded.*multipart/);
  });

  const text = async (request) => Buffer.concat(await request.toArray());
  const platforms = {
    'parsed it': async (request) => JSON.parse(await text(request)),
    'read it as a Buffer': text,
    'read it as bytes': async (request) => new Uint8Array(await text(request)),
    'read it as text': async (request) => String(await text(request)),
    'only left an empty object': () => ({}),
  };
  for (const [name, read] of Object.entries(platforms)) {
    it(`is used when the platform has ${name}`, async () => {
      const { auth } = createAuth({ routes: '/auth', loaders: { Authenticator } });
      const handle = handlerOf(createServer(auth, { controllers: [class {}] }));
      const { post } = clientFor(
        await listen(async (request, response) =>
          handle(Object.assign(request, { body: await read(request) }), response),
        ),
      );
      const { body } = await post('/auth/login', { json: credentials });
      expect(outcomeOf(await post('/auth/refresh', { json: { refresh_token: body.refresh_token } }))).to.equal('200');
    });
  }
});
