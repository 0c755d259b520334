import { setTimeout as pause } from 'node:timers/promises';
import { finished } from 'node:stream';
import Router from '@koa/router';
import { JwtAuth } from 'routing-controllers-jwt';
import { PostgresStore } from 'routing-controllers-jwt/postgres';
import { RedisStore } from 'routing-controllers-jwt/redis';
import { SqliteStore } from 'routing-controllers-jwt/sqlite';
import Koa from 'koa';
import { Container } from 'typedi';
import { WebSocketServer } from 'ws';
import * as lib from 'routing-controllers-jwt';
import { Authenticator, SECRET } from './app';

const { file, url, options, loginDelay } = JSON.parse(process.argv[2]);
const slow = { authenticate: (body) => pause(loginDelay, body).then(Authenticator.authenticate) };
Container.set(lib.Authenticator, loginDelay ? slow : Authenticator);
const store = file ? new SqliteStore(file) : new (url.startsWith('redis') ? RedisStore : PostgresStore)({ url });
const auth = new JwtAuth({ secret: SECRET, store, ...options });

const router = new Router();
for (const name of ['login', 'refresh', 'logout']) router.post(`/${name}`, auth.handlers[name]);
router.get('/me', auth.guard(), (ctx) => (ctx.body = { identity: ctx.state.user }));
router.post('/end-all/:identity', async (ctx) => {
  await auth.sessions.endAll(ctx.params.identity);
  ctx.body = {};
});
router.get('/keyed', auth.guard({ apiKey: true }), (ctx) => (ctx.body = { identity: ctx.state.user }));
router.get('/call/:part/:method', async (ctx) => {
  const result = auth[ctx.params.part][ctx.params.method](...JSON.parse(ctx.query.args));
  ctx.body = await result.then(
    (value) => ({ value }),
    ({ code }) => ({ code }),
  );
});
router.get('/events', auth.guard({ apiKey: true }), (ctx) => {
  const closed = new AbortController();
  finished(ctx.res, () => closed.abort());
  auth.watch(ctx.state.token, { signal: closed.signal }).onabort = ({ target }) =>
    ctx.res.end(`data: ${target.reason.code}\n\n`);
  ctx.respond = false;
  ctx.res.writeHead(200, { 'Content-Type': 'text/event-stream' }).flushHeaders();
});

const server = new Koa()
  .use(router.routes())
  .listen(0, '127.0.0.1', () => console.log(`port ${server.address().port}`));
new WebSocketServer({ server }).on('connection', (socket) =>
  socket.once('message', async (jwt) => {
    auth.watch(await auth.verify(String(jwt))).onabort = ({ target }) => socket.close(4401, target.reason.code);
    socket.send('watching');
  }),
);
// The pipe closes when the test process is gone.
process.stdin.on('end', () => process.exit()).resume();
