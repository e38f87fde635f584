/** `empty-handler.js PORT [STREAMS]` receives with `dgram`, does nothing, and prints the count when it is stopped. */
import { createSocket } from 'node:dgram';

const [port = 0, streams = 1] = process.argv.slice(2).map(Number);
let packets = 0;
const sockets = Array.from({ length: streams }, (_, i) =>
  createSocket({ type: 'udp4', recvBufferSize: 16 * 1024 * 1024 }, () => packets++).bind(port + 2 * i, '127.0.0.1'),
);
process.once('SIGINT', () => {
  console.log(packets);
  for (const socket of sockets) socket.close();
});
