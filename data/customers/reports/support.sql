-- What each customer has spent, and how much help they have had.
SELECT shop.name, shop.spent, count(*) AS tickets, sum(ticket.minutes) AS minutes
FROM shop
JOIN about bought ON bought.record = shop.id
JOIN about asked USING (person)
JOIN ticket ON ticket.id = asked.record
GROUP BY ALL
ORDER BY minutes DESC
